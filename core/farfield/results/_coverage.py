"""The answer of a `coverage` job."""

from farfield._types import Answer
from farfield.results._network import Point


class Volumes(Answer):
    mapped_cm3: float
    """Within 45 mm of a contact, and inside the skull where one is known."""
    within_5_mm_cm3: float
    """Where the expected error is at most 5 mm."""
    covered_cm3: float
    """Where it is at most `limit_mm`."""
    blind_cm3: float


class Place(Answer):
    position_mm: Point
    error_mm: float
    """50 stands for any larger error."""
    proposed_error_mm: float | None
    """With the proposed shafts."""
    nearest_contact: str
    nearest_contact_mm: float
    label: str | None


class CoverageResult(Answer):
    frame: str
    current: Volumes
    proposed: Volumes | None
    """With the proposed shafts, over the same volume as `current`."""
    blind_spots: list[Place]
    """The worst blind places between the shafts, at least 25 mm apart."""
    targets: list[Place]
    warnings: list[str]
