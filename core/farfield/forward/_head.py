"""What a head model and a source space offer to localization."""

from dataclasses import dataclass
from typing import Protocol

from farfield._types import Floats


class HeadModel(Protocol):
    """A volume conductor that holds the contacts."""

    def gain(self, contacts: Floats, points: Floats) -> Floats:
        """Compute the lead field: the potential of a unit dipole along each axis.

        `contacts` and `points` are (n, 3), in metres. Returns (points, contacts, 3).
        """
        ...


@dataclass(frozen=True)
class SourceSpace:
    """The positions at which sources are sought."""

    points: Floats
    """(points, 3), in metres, in the contacts' frame."""
    spacing: float
    """The typical distance between neighbours."""
    normals: Floats | None = None
    """(points, 3): the fixed orientation of cortical points, and zero where it is free."""
