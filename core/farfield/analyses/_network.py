"""The shape in which located sources and their links are answered."""

from typing import Literal

from farfield._types import Answer

Point = tuple[float, float, float]
Reliability = Literal["reliable", "uncertain", "unreliable"]


class LocatedSource(Answer):
    name: str
    method: Literal["ica", "lcmv", "evoked"]
    position_mm: Point
    gof: float
    """The share of the map that a dipole at this position explains."""
    confidence_radius_mm: float
    """The distance within which the true source lies 95% of the time."""
    reliability: Reliability
    reasons: list[str]
    """Why the source got this verdict."""
    region_volume_mm3: float
    """The volume where the goodness of fit is close to its best."""
    nearest_contact: str | None = None
    nearest_contact_mm: float | None = None
    label: str | None = None
    """The anatomical structure, where a segmentation was given."""


class RankedSource(LocatedSource):
    out_strength: float
    """The summed strength of the links that this source leads."""
    n_spikes: int


class Link(Answer):
    source: str
    target: str
    strength: float
    lag_ms: float
    """Positive when `source` comes first."""
    direction: float
    """From 0, where nothing names a leader, to 1, where every cue names `source`."""


class Network(Answer):
    frame: str
    sources: list[RankedSource]
    """Best first, leaders at the top. Empty when the recording holds none."""
    links: list[Link]
    steps: dict[str, str]
    """The id of the job behind each step."""
    warnings: list[str]
