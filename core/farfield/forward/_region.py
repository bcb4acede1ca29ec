"""Where a source may lie, and the volume, cortical and mixed source spaces in that region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from farfield._errors import InputError, LimitError
from farfield._types import Bools, Floats
from farfield.forward._head import SourceSpace
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.anatomy._parts import Mesh

REACH = 0.045
"""In metres, like the lengths below. No source is sought farther than this from every contact."""
CLEARANCE = 0.0015
"""Nearer than this, a contact is no longer a point and the lead field means nothing."""
MAX_POINTS = 250_000
"""Of a grid. It bounds the memory of the lead field."""
MAX_SPAN = 0.35
"""Contacts that span more than this are not in one head."""
_COARSE_SPACING = 0.008
"""Of the grid from which the size of a finer one is estimated."""


@dataclass(frozen=True)
class Region:
    """The points within reach of a contact, touching none, and within every bound."""

    contacts: KDTree
    bounds: tuple[Callable[[Floats], Bools], ...] = ()

    def bounded(self, bound: Callable[[Floats], Bools]) -> "Region":
        return Region(self.contacts, (*self.bounds, bound))

    def within_reach(self, points: Floats) -> Bools:
        return np.isfinite(self.contacts.query(points, distance_upper_bound=REACH)[0])

    def holds(self, points: Floats) -> Bools:
        """Whether each of (points, 3), in metres, lies in the region."""
        distance, _ = self.contacts.query(points, distance_upper_bound=REACH)
        held: Bools = (distance >= CLEARANCE) & (distance <= REACH)
        for bound in self.bounds:
            held[held] = bound(points[held])
        return held

    def grid(self, spacing: float) -> Floats:
        """List the multiples of `spacing` that the region holds: (points, 3)."""
        x, y, z = _axes(self.contacts.data, spacing)
        slabs = (np.stack(np.meshgrid(at, y, z), axis=-1).reshape(-1, 3) for at in x)
        return np.concatenate([slab[self.holds(slab)] for slab in slabs])


def _axes(contacts: Floats, spacing: float) -> list[Floats]:
    low = np.ceil((contacts.min(axis=0) - REACH) / spacing)
    high = np.floor((contacts.max(axis=0) + REACH) / spacing)
    return [np.arange(a, b + 1) * spacing for a, b in zip(low, high, strict=True)]


def check_size(region: Region, spacing: float) -> None:
    """Refuse a grid of more than `MAX_POINTS`, judged from a coarse one."""
    span = np.ptp(region.contacts.data, axis=0).max()
    if span > MAX_SPAN:
        raise LimitError(
            f"The contacts span {span * 1e3:.0f} mm, more than a head. Check the coordinates' "
            "unit, and leave out rows whose position is a placeholder."
        )
    volume = len(region.grid(_COARSE_SPACING)) * _COARSE_SPACING**3
    if volume / spacing**3 > MAX_POINTS:
        least = np.ceil(np.cbrt(volume / MAX_POINTS) * 1e4) / 10
        raise LimitError(
            f"A {spacing * 1e3:g} mm grid around these contacts has about "
            f"{volume / spacing**3:,.0f} points; the limit is {MAX_POINTS:,}. "
            f"Set grid_mm to {least:g} or more."
        )


def check_space(kind: str, anatomy: Anatomy | None) -> None:
    """Refuse a kind of source space for which the anatomy lacks a part."""
    if kind != "volume" and (anatomy is None or not anatomy.cortex):
        raise InputError(
            f"The '{kind}' source space needs a cortical surface. Give an anatomy that has "
            "lh.white and rh.white, or MNI coordinates and no anatomy, or use 'volume'."
        )
    if kind == "mixed" and not (anatomy and anatomy.brain and anatomy.brain.deep):
        raise InputError(
            "The 'mixed' source space needs a FreeSurfer segmentation for its deep structures. "
            "Add aparc+aseg.mgz to the anatomy, or use 'surface' or 'volume'."
        )


def make_space(kind: str, region: Region, anatomy: Anatomy | None, spacing: float) -> SourceSpace:
    """Make a `volume`, `surface` or `mixed` source space in the region; `spacing` is in metres."""
    if kind == "volume" or anatomy is None:
        return SourceSpace(region.grid(spacing), spacing)
    parts = [_thinned(mesh, region, spacing) for mesh in anatomy.cortex.values()]
    if kind == "mixed" and anatomy.brain is not None:
        deep = Region(region.contacts, (anatomy.brain.is_deep, *region.bounds)).grid(spacing)
        parts.append((deep, np.zeros_like(deep)))
    points, normals = map(np.concatenate, zip(*parts, strict=True))
    return SourceSpace(points, spacing, normals)


def near_space(region: Region, space: SourceSpace) -> Region:
    """Restrict the region to within one spacing of the space's points."""
    tree = KDTree(space.points)
    return region.bounded(lambda points: tree.query(points)[0] <= space.spacing)


def _thinned(mesh: Mesh, region: Region, spacing: float) -> tuple[Floats, Floats]:
    """Keep one vertex and its normal for each grid cell and each way that the cortex faces there.

    The two banks of a sulcus often share a cell, and must not be merged.
    """
    normals = mesh.normals()
    kept = normals.any(axis=1) & region.holds(mesh.vertices)
    points, normals = mesh.vertices[kept], normals[kept]
    facing = np.hstack([normals, -normals]).argmax(axis=1)
    cells = np.column_stack([np.rint(points / spacing), facing])
    _, group, count = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    features, means = np.hstack([points / spacing, normals]), np.zeros((len(count), 6))
    np.add.at(means, group, features / count[group, None])
    order = np.lexsort([np.linalg.norm(features - means[group], axis=1), group])
    typical = order[np.cumsum(count) - count]
    return points[typical], normals[typical]
