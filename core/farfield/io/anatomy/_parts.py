"""The parts of an anatomy: surfaces and a segmentation. Lengths are in metres."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from nibabel.affines import apply_affine

from farfield._types import Bools, Floats, Ints

TO_METRES = np.diag([1e-3, 1e-3, 1e-3, 1])
# A position is named after a grey structure within this distance.
_NEAR = 0.003


@dataclass(frozen=True)
class Mesh:
    vertices: Floats
    triangles: Ints

    def moved(self, affine: Floats) -> "Mesh":
        return Mesh(apply_affine(affine, self.vertices), self.triangles)

    def volume(self) -> float:
        """Compute the enclosed volume in m³. It is negative when the triangles face inwards."""
        centred = self.vertices - self.vertices.mean(axis=0)
        return float(np.linalg.det(centred[self.triangles]).sum() / 6)

    def areas(self) -> Floats:
        """Compute each triangle's area as a vector along its normal: (triangles, 3)."""
        a, b, c = self.vertices[self.triangles].transpose(1, 0, 2)
        return np.cross(b - a, c - a) / 2

    def normals(self) -> Floats:
        """Compute outward unit normals at the vertices; zero at one that no triangle uses."""
        summed = np.zeros_like(self.vertices)
        np.add.at(summed, self.triangles, self.areas()[:, None] * np.sign(self.volume()))
        return summed / np.maximum(np.linalg.norm(summed, axis=1, keepdims=True), 1e-30)


@dataclass(frozen=True)
class Segmentation:
    labels: Ints
    """A number for each voxel; 0 outside the brain."""
    affine: Floats
    """From voxel indices to positions."""
    names: Mapping[int, str] = field(default_factory=dict)
    grey: tuple[int, ...] = ()
    deep: tuple[int, ...] = ()
    """The grey structures that a cortical surface leaves out."""

    def moved(self, affine: Floats) -> "Segmentation":
        return replace(self, affine=affine @ self.affine)

    def at(self, points: Floats) -> Ints:
        """Look up the labels at (..., 3) positions; 0 outside the volume."""
        index = np.rint(apply_affine(np.linalg.inv(self.affine), points)).astype(int)
        within = np.all((index >= 0) & (index < self.labels.shape), axis=-1)
        found = self.labels[tuple(np.moveaxis(index * within[..., None], -1, 0))]
        return np.where(within, found, 0)

    def is_deep(self, points: Floats) -> Bools:
        return np.isin(self.at(points), self.deep)

    def name(self, point: Floats) -> str | None:
        """Name the nearest grey structure within 3 mm, for sources are grey; else what is there."""
        steps = np.mgrid[-3:4, -3:4, -3:4].reshape(3, -1).T * _NEAR / 3
        lengths = np.linalg.norm(steps, axis=1)
        order = np.argsort(lengths, kind="stable")
        found = self.at(point + steps[order[lengths[order] <= _NEAR * 1.001]])
        return self.names.get(int(found[np.isin(found, self.grey).argmax()]))

    def outline(self) -> Floats:
        """List the positions of the first and last labelled voxel of every row, on each axis."""
        ends = []
        for axis in range(3):
            mask = np.moveaxis(self.labels > 0, axis, -1)
            rows = np.nonzero(mask.any(axis=-1))
            last = mask.shape[-1] - 1 - mask[..., ::-1].argmax(axis=-1)
            for end in (mask.argmax(axis=-1), last):
                ends.append(np.insert(np.column_stack(rows), axis, end[rows], axis=1))
        return apply_affine(self.affine, np.concatenate(ends))
