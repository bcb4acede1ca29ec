"""Volume, cortical and mixed source spaces."""

import numpy as np
from scipy.spatial import KDTree

from farfield._errors import InputError
from farfield._types import Floats
from farfield.forward._head import SourceSpace
from farfield.forward._region import Region
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.anatomy._parts import Mesh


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
