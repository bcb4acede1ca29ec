"""A closed surface around the brain, held as its radius along fixed directions.

Every such surface has the same well-shaped triangles and cannot cross itself, whatever it was
made from. Growing it, nesting it in another and testing a point are arithmetic on radii.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from farfield._errors import InputError
from farfield._types import Floats, Ints
from farfield.io.anatomy._parts import Mesh

VERTICES = 642
"""As many as MNE's ico-3 surfaces have."""
_MOST_OPEN = 0.25
"""A mesh that more than this share of the rays miss does not close around the brain."""
_BULGE = 0.35
"""The width, in radians, of the bulge that makes room for a contact."""


@dataclass(frozen=True)
class _UnitSphere:
    directions: Floats
    triangles: Ints
    planes: Floats
    """(3, triangles): a ray u leaves through the triangle with the greatest u·plane."""
    corners: Floats
    """(triangles, 3, 3): takes a vector to its weights on the triangle's three directions."""
    neighbours: Ints


@cache
def _unit_sphere() -> _UnitSphere:
    """Triangulate a Fibonacci lattice of directions."""
    index = np.arange(VERTICES) + 0.5
    height, turn = 1 - 2 * index / VERTICES, np.pi * (1 + np.sqrt(5)) * index
    ring = np.sqrt(1 - height**2)
    directions = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    triangles = ConvexHull(directions).simplices
    inward = np.linalg.det(directions[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    corners = np.linalg.inv(directions[triangles].transpose(0, 2, 1))
    neighbours = KDTree(directions).query(directions, k=7)[1][:, 1:]
    return _UnitSphere(directions, triangles, corners.sum(axis=1).T.copy(), corners, neighbours)


@dataclass(frozen=True)
class Shell:
    """A star-shaped surface: its centre (3,) and its radius along each direction, in metres."""

    centre: Floats
    radii: Floats

    @property
    def mesh(self) -> Mesh:
        sphere = _unit_sphere()
        return Mesh(self.centre + sphere.directions * self.radii[:, None], sphere.triangles)

    def depth(self, points: Floats) -> Floats:
        """Measure how far inside each point lies, along its ray; negative outside."""
        sphere = _unit_sphere()
        rays, lengths = _rays(points, self.centre)
        faces = np.empty(len(rays), dtype=int)
        for start in range(0, len(rays), 256):
            faces[start : start + 256] = (rays[start : start + 256] @ sphere.planes).argmax(axis=1)
        weights = np.einsum("pij,pj->pi", sphere.corners[faces], rays)
        return 1 / np.sum(weights / self.radii[sphere.triangles[faces]], axis=1) - lengths

    def pulled_in(self, points: Floats, depth: float) -> Floats:
        """Move each point along its ray until it lies at least this deep."""
        lack = np.maximum(depth - self.depth(points), 0)
        return points - _rays(points, self.centre)[0] * lack[:, None]

    def widened(self, by: float) -> "Shell":
        return replace(self, radii=self.radii + by)

    def around(self, inner: "Shell", gap: float) -> "Shell":
        """Push this shell out wherever it comes within `gap` of one with the same centre."""
        return replace(self, radii=np.maximum(self.radii, inner.radii + gap))

    def grown(self, points: Floats, depth: float, most: float) -> "Shell":
        """Add smooth bulges, no higher than `most`, that put the points this deep."""
        cosine = _unit_sphere().directions @ _rays(points, self.centre)[0].T
        bulges = np.exp((cosine - 1) / _BULGE**2)
        shell = self
        for _ in range(3):
            lack = np.clip(depth - shell.depth(points), 0, most)
            shell = replace(self, radii=shell.radii + (bulges * lack).max(axis=1))
            points = self.pulled_in(points, depth - most)
        return replace(self, radii=np.minimum(shell.radii, self.radii + most))


def _rays(points: Floats, centre: Floats) -> tuple[Floats, Floats]:
    offsets = points - centre
    lengths = np.linalg.norm(offsets, axis=1)
    offsets[lengths == 0] = (0, 0, 1)
    return offsets / np.where(lengths == 0, 1, lengths)[:, None], lengths


def middle(points: Floats) -> Floats:
    """Return the centre of the points' bounding box."""
    return (points.min(axis=0) + points.max(axis=0)) / 2


def shell_of(mesh: Mesh, centre: Floats) -> Shell:
    """Resample a mesh at its outermost crossing of each ray. A hole, like a neck, is spanned."""
    sphere = _unit_sphere()
    corners = (mesh.vertices - centre)[mesh.triangles].transpose(0, 2, 1)
    corners = corners[np.abs(np.linalg.det(corners)) > 1e-18]
    radii = np.zeros(VERTICES)
    for start in range(0, len(corners), 1024):
        weights = np.linalg.inv(corners[start : start + 1024]) @ sphere.directions.T
        face, ray = np.nonzero(weights.min(axis=1) >= -1e-9)
        np.maximum.at(radii, ray, 1 / weights[face, :, ray].sum(axis=1))
    if np.mean(radii == 0) > _MOST_OPEN:
        raise InputError(
            "A skull or scalp surface of the anatomy does not close around the brain. "
            "Upload closed surfaces that share one frame, or a segmentation without them."
        )
    return Shell(centre, _interpolated(radii))


def envelope(points: Floats, centre: Floats) -> Shell:
    """Wrap a smooth shell around a cloud of points, as the dura wraps the sulci."""
    sphere = _unit_sphere()
    rays, lengths = _rays(points, centre)
    radii: Floats = np.zeros(VERTICES)
    np.maximum.at(radii, KDTree(sphere.directions).query(rays)[1], lengths)
    radii = _interpolated(radii)
    for _ in range(3):
        radii = np.maximum(radii, radii[sphere.neighbours].mean(axis=1))
    return Shell(centre, (radii + radii[sphere.neighbours].mean(axis=1)) / 2)


def _interpolated(radii: Floats) -> Floats:
    """Fill the zeros smoothly from their neighbours."""
    missing = radii == 0
    filled = np.where(missing, radii[~missing].mean(), radii)
    for _ in range(100 if missing.any() else 0):
        filled[missing] = filled[_unit_sphere().neighbours[missing]].mean(axis=1)
    return filled
