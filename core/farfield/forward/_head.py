"""What a head model and a source space offer to localization."""

from dataclasses import dataclass
from typing import Protocol

from farfield._types import Floats


class HeadModel(Protocol):
    def gain(self, contacts: Floats, points: Floats) -> Floats:
        """(points, contacts, 3): the potential, in volts, of a unit dipole along each axis."""
        ...


@dataclass(frozen=True)
class SourceSpace:
    points: Floats
    """(points, 3), in metres, in the contacts' frame."""
    spacing: float
    """The typical distance between neighbours."""
    normals: Floats | None = None
    """(points, 3): the fixed orientation of cortical points, and zero where it is free."""
