"""A spike that travels over a patch of folded cortex."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from farfield._types import Floats
from farfield.forward._head import HeadModel
from farfield.io.anatomy._parts import Mesh

_CLEARANCE = 0.002  # a contact displaces the cortex this near to it


@dataclass(frozen=True)
class CorticalPatch:
    points: Floats
    """(vertices, 3), in metres."""
    moments: Floats
    """(vertices, 3): each vertex's area, along its normal."""
    distances: Floats
    """Along the cortex, from the point on the rim where the spike starts."""

    @property
    def centre(self) -> Floats:
        return np.average(self.points, axis=0, weights=np.linalg.norm(self.moments, axis=1))


def grow_patch(cortex: Mesh, vertex: int, area: float, rng: np.random.Generator) -> CorticalPatch:
    """The cortex nearest to a vertex along the surface, up to `area` in m²."""
    ends = cortex.triangles.ravel(), np.roll(cortex.triangles, 1, axis=1).ravel()
    lengths = np.linalg.norm(cortex.vertices[ends[0]] - cortex.vertices[ends[1]], axis=1)
    graph = sparse.csr_array((lengths, ends))
    areas = np.bincount(ends[0], np.repeat(np.linalg.norm(cortex.areas(), axis=1) / 3, 3))
    order = np.argsort(dijkstra(graph, False, vertex))
    inside = order[np.cumsum(areas[order]) <= area]
    start = rng.choice(inside[-max(1, len(inside) // 5) :])
    return CorticalPatch(
        cortex.vertices[inside],
        cortex.normals()[inside] * areas[inside, None],
        dijkstra(graph, False, start)[inside],
    )


def travelling_potentials(
    head: HeadModel, contacts: Floats, patch: CorticalPatch, course: Floats, delays: Floats
) -> Floats:
    """(contacts, samples) when each vertex follows `course` by its own delay, in samples."""
    maps = np.einsum("pck,pk->cp", head.gain(contacts, patch.points), patch.moments)
    maps *= KDTree(contacts).query(patch.points)[0] > _CLEARANCE
    steps = np.rint(delays).astype(int)
    grouped = np.array([maps[:, steps == step].sum(axis=1) for step in np.unique(steps)])
    return grouped.T @ np.array([np.roll(course, step) for step in np.unique(steps)])
