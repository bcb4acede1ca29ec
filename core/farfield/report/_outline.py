"""The outline of the MNI template, from the drawings that nilearn ships."""

import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Curve

# The drawing, and the scale and shift that take it to millimetres, by the axis looked along.
_DRAWINGS = {
    0: ("side", (0.38, 0.38), (-108, -70)),
    1: ("back", (0.39, 0.39), (-73, -73)),
    2: ("top", (0.36, 0.37), (-71, -107)),
}
_CODES = {2: Curve.LINETO, 3: Curve.CURVE3, 4: Curve.CURVE4}


@cache
def template_outline(along: int) -> Curve | None:
    """The curves in millimetres. Read as data, since importing nilearn's plots takes seconds."""
    name, scale, shift = _DRAWINGS[along]
    package = find_spec("nilearn")
    if package is None or package.origin is None:
        return None
    file = Path(package.origin).parent / f"plotting/glass_brain_files/brain_schematics_{name}.json"
    if not file.exists():
        return None
    pieces = [
        item["pts"] for path in json.loads(file.read_bytes())["paths"] for item in path["items"]
    ]
    codes = [code for p in pieces for code in [Curve.MOVETO] + [_CODES[len(p)]] * (len(p) - 1)]
    return Curve(np.concatenate(pieces) * scale + shift, codes)
