"""The growing and the shrinking sphere of López-Madrona 2023."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from farfield._types import Floats, Ints

Sphere = Literal["growing", "shrinking"]

FEWEST_CHANNELS = 2
_FIXED_COST = 100
"""What an ICA is taken to cost whatever its size, beside the square of its channels."""


@dataclass(frozen=True)
class Subset:
    rows: Ints
    radius: float
    """The distance of the farthest channel inside, or of the nearest one outside."""


def subsets(distances: Floats, sphere: Sphere, count: int | None) -> list[Subset]:
    """List the channels inside a growing sphere, or those left outside, by rising radius.

    The sets differ by one channel each, or there are `count` of them, evenly spread.
    """
    order = np.argsort(distances, kind="stable")
    sizes = np.arange(FEWEST_CHANNELS, len(order) + 1)
    if count is not None and count < len(sizes):
        sizes = sizes[np.rint(np.linspace(0, len(sizes) - 1, count)).astype(int)]
    if sphere == "growing":
        return [Subset(order[:size], float(distances[order[size - 1]])) for size in sizes]
    return [Subset(order[-size:], float(distances[order[-size]])) for size in sizes[::-1]]


def share_of(sets: list[Subset], part: int, n_parts: int) -> list[Subset]:
    """Take one of `n_parts` runs of neighbouring sets, each of about the same cost in ICA."""
    costs = np.array([len(one.rows) ** 2 + _FIXED_COST for one in sets])
    parts = (np.cumsum(costs) - costs / 2) * n_parts // costs.sum()
    return [one for one, own in zip(sets, parts, strict=True) if own == part]


def correlations(courses: Floats, reference: Floats) -> Floats:
    """Correlate each of `courses` with `reference`. It is |R|, for ICA leaves the sign open."""
    centred = (reference - reference.mean()).astype(courses.dtype)
    centred /= np.abs(centred).max() or 1
    spreads = np.array([row.std() for row in courses]) * centred.std() * len(centred)
    return np.minimum(np.abs(courses @ centred) / np.where(spreads > 0, spreads, np.inf), 1)
