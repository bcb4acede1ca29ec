"""What the shape of a set of contacts says: pitch, shafts, grids, or a cap."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from farfield._types import Floats
from farfield.io._names import Site, parse_site
from farfield.io.recordings._recording import ChannelType


def shaft_rows(sites: Sequence[Site]) -> list[list[int]]:
    """The rows of each shaft's numbered contacts, by rising number."""
    rows = defaultdict(list)
    for row, site in sorted(enumerate(sites), key=lambda item: item[1].number or 0):
        if site.number is not None:
            rows[site.shaft].append(row)
    return list(rows.values())


def pitch(sites: Sequence[Site], positions: Floats) -> float | None:
    """The median distance between a shaft's neighbours, or else between nearest contacts."""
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
    """The extent along each principal axis, as a share of the longest."""
    values = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    return values / values[0] if values[0] > 0 else values


def cap_radius(sites: Sequence[Site], positions: Floats) -> float | None:
    """The head's radius, if these are scalp electrodes. The test does not depend on the unit."""
    if len(sites) < 4:
        return None
    shafts = [rows for rows in shaft_rows(sites) if len(rows) >= 3]
    if sum(len(rows) for rows in shafts if _spread(positions[rows])[1] < 0.12) > len(sites) / 2:
        return None
    centred = positions - positions.mean(0)
    design = np.column_stack([2 * centred, np.ones(len(sites))])
    centre = np.linalg.lstsq(design, (centred**2).sum(1), rcond=None)[0][:3]
    radii = np.linalg.norm(centred - centre, axis=1)
    named = any(s.is_midline for s in sites) and sum(s.is_scalp for s in sites) > 0.7 * len(sites)
    round_ = radii.std() < 0.12 * radii.mean() and _spread(positions)[2] > 0.35
    return float(radii.mean()) if named or (round_ and len(sites) >= 16) else None


def contact_types(names: Sequence[str], positions: Floats) -> list[ChannelType]:
    """Depth, grid or scalp, for contacts whose positions are in metres."""
    sites = [parse_site(name) for name in names]
    if (cap_radius(sites, positions) or 0) > 0.04:
        return ["eeg"] * len(sites)
    has_scalp = any(site.is_midline for site in sites)
    types: list[ChannelType] = ["eeg" if has_scalp and s.is_scalp else "seeg" for s in sites]
    for rows in shaft_rows(sites):
        if len(rows) < 2:
            continue
        nearest = KDTree(positions[rows]).query(positions[rows], 2)[0][:, 1]
        is_grid = len(rows) >= 6 and _spread(positions[rows])[1] > 0.3
        for row, distance in zip(rows, nearest, strict=True):
            on_scalp = distance > 0.02 and sites[row].is_scalp
            types[row] = "eeg" if on_scalp else "ecog" if is_grid else "seeg"
    return types
