"""What the shape of a set of contacts says: pitch, shafts, grids, or a cap."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from farfield._types import Floats
from farfield.io._names import Site, parse_site
from farfield.io.recordings._channel_types import SCALP_SHARE
from farfield.io.recordings._recording import ChannelType

# Extents as a share of the longest. The second is below the first number for a straight shaft,
# and above the second for a grid. The third is above the last for a cap, which is not flat.
_SHAFT_WIDTH, _GRID_WIDTH, _CAP_DEPTH = 0.12, 0.3, 0.35
# On a cap, the SD of the distances from the centre is below this share of the radius.
_CAP_UNEVENNESS = 0.12
# The fewest electrodes that are taken for a cap or a grid by their shape alone.
_SMALLEST_CAP, _SMALLEST_GRID = 16, 6
# In metres: a cap's least radius, and the least spacing of scalp electrodes among depth contacts.
_CAP_RADIUS, _SCALP_SPACING = 0.04, 0.02


def shaft_rows(sites: Sequence[Site]) -> list[list[int]]:
    """Group the rows of numbered contacts by shaft, each by rising number."""
    rows = defaultdict(list)
    for row, site in sorted(enumerate(sites), key=lambda item: item[1].number or 0):
        if site.number is not None:
            rows[site.shaft].append(row)
    return list(rows.values())


def pitch(sites: Sequence[Site], positions: Floats) -> float | None:
    """Measure the median distance between neighbours on a shaft, or else nearest contacts."""
    steps = [
        np.linalg.norm(positions[a] - positions[b])
        for rows in shaft_rows(sites)
        for a, b in pairwise(rows)
        if (sites[b].number or 0) - (sites[a].number or 0) == 1
    ]
    if steps:
        return float(np.median(steps))
    if len(positions) < 2:
        return None
    return float(np.median(KDTree(positions).query(positions, 2)[0][:, 1]))


def _spread(positions: Floats) -> Floats:
    """Measure the extent along each principal axis, as a share of the longest."""
    values = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    return values / values[0] if values[0] > 0 else values


def cap_radius(sites: Sequence[Site], positions: Floats) -> float | None:
    """Return the head's radius if these are scalp electrodes. The test needs no unit."""
    if len(sites) < 4:
        return None
    shafts = [rows for rows in shaft_rows(sites) if len(rows) >= 3]
    if (
        sum(len(rows) for rows in shafts if _spread(positions[rows])[1] < _SHAFT_WIDTH)
        > len(sites) / 2
    ):
        return None
    centred = positions - positions.mean(0)
    design = np.column_stack([2 * centred, np.ones(len(sites))])
    centre = np.linalg.lstsq(design, (centred**2).sum(1), rcond=None)[0][:3]
    radii = np.linalg.norm(centred - centre, axis=1)
    named = any(s.is_midline for s in sites) and sum(s.is_scalp for s in sites) > SCALP_SHARE * len(
        sites
    )
    round_ = radii.std() < _CAP_UNEVENNESS * radii.mean() and _spread(positions)[2] > _CAP_DEPTH
    return float(radii.mean()) if named or (round_ and len(sites) >= _SMALLEST_CAP) else None


def contact_types(names: Sequence[str], positions: Floats) -> list[ChannelType]:
    """Tell depth, grid and scalp contacts apart, from names and positions in metres."""
    sites = [parse_site(name) for name in names]
    if (cap_radius(sites, positions) or 0) > _CAP_RADIUS:
        return ["eeg"] * len(sites)
    has_scalp = any(site.is_midline for site in sites)
    types: list[ChannelType] = ["eeg" if has_scalp and s.is_scalp else "seeg" for s in sites]
    for rows in shaft_rows(sites):
        if len(rows) < 2:
            continue
        nearest = KDTree(positions[rows]).query(positions[rows], 2)[0][:, 1]
        is_grid = len(rows) >= _SMALLEST_GRID and _spread(positions[rows])[1] > _GRID_WIDTH
        for row, distance in zip(rows, nearest, strict=True):
            on_scalp = distance > _SCALP_SPACING and sites[row].is_scalp
            types[row] = "eeg" if on_scalp else "ecog" if is_grid else "seeg"
    return types
