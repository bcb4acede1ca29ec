"""The MRI among an anatomy's files. Analyses need none of its intensities, but a reviewer does."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farfield._types import Floats
from farfield.io.anatomy._files import read_files
from farfield.io.anatomy._parts import TO_METRES
from farfield.io.anatomy._volumes import are_labels


@dataclass(frozen=True)
class Image:
    values: NDArray[Any]
    affine: Floats
    """From voxel indices to metres."""

    def moved(self, affine: Floats) -> "Image":
        return replace(self, affine=affine @ self.affine)


def read_image(path: Path, options: Mapping[str, Any], cache: Path, frame: str) -> Image | None:
    """Read the first volume of intensities that is in `frame`, the anatomy's own."""
    for volume in read_files(path, cache, with_image=True).volumes:
        is_named = volume.brain is not None and bool(volume.brain.names)
        if frame in (volume.frame, options.get("frame")) and not is_named:
            values = np.nan_to_num(volume.voxels().astype(np.float32), posinf=0, neginf=0)
            if not are_labels(values, values > 0):
                return Image(values, TO_METRES @ volume.voxel_to_world)
    return None
