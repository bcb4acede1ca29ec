"""The lead field of a set of channels, on a source space and between its points."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farfield._threads import threads
from farfield._types import Bools, Floats
from farfield.forward._head import SourceSpace


@dataclass(frozen=True)
class LeadField:
    space: SourceSpace
    grid: Floats
    """(points, 3, rows), in single precision. A point of fixed orientation has rank 1."""
    at: Callable[[Floats], Floats]
    """The same at any (points, 3), with free orientation."""
    inside: Callable[[Floats], Bools]
    """Where a source may lie."""

    def is_free(self) -> Bools:
        """Which points have no fixed orientation, and so may be refined off the grid."""
        normals = self.space.normals
        return (
            np.ones(len(self.grid), bool) if normals is None else np.abs(normals).sum(axis=1) == 0
        )


def make_lead_field(
    space: SourceSpace, at: Callable[[Floats], Floats], inside: Callable[[Floats], Bools]
) -> LeadField:
    """Evaluate `at` on the source space, holding each point that has a normal to it."""
    grid = np.empty((len(space.points), *at(space.points[:1]).shape[1:]), np.float32)

    def fill(start: int) -> None:
        part = slice(start, start + 512)
        gain = at(space.points[part])
        if space.normals is not None:
            normals = space.normals[part]
            fixed = normals[:, :, None] * np.einsum("pk,pkr->pr", normals, gain)[:, None]
            gain = np.where(np.abs(normals).sum(axis=1)[:, None, None] > 0, fixed, gain)
        grid[part] = gain

    with threads() as spread:
        spread(fill, range(0, len(grid), 512))
    return LeadField(space, grid, at, inside)
