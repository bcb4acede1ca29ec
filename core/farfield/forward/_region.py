"""Where a source may lie, and the regular grid that fills that region."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from farfield._errors import LimitError
from farfield._types import Bools, Floats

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
