"""The shape in which located sources and their links are answered."""

from typing import Literal

from pydantic import Field

from farfield._types import Answer, Floats

Point = tuple[float, float, float]
SourceMethod = Literal["ica", "lcmv", "evoked"]
Reliability = Literal["reliable", "uncertain", "unreliable"]
GRADES: tuple[Reliability, ...] = ("reliable", "uncertain", "unreliable")


def to_mm(position: Floats) -> Point:
    x, y, z = (round(float(metres) * 1e3, 2) for metres in position)
    return x, y, z


class SecondDipole(Answer):
    position_mm: Point
    confidence_radius_mm: float


class LocatedSource(Answer):
    name: str
    method: SourceMethod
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
    second_dipole: SecondDipole | None = None
    """The weaker of two dipoles, where one does not explain the map."""
    probability: float | None = None
    """That the source is epileptic. Null for an evoked response and for a fast discharge."""
    judgement: str | None = None
    """The reason for that probability, in words. `reasons` speak of the position alone."""
    components: list[str] = Field([])
    """The components behind this entry: several, where they are phases of one spike."""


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


class SpikeNetwork(Network):
    candidates: list[RankedSource] = Field([])
    """What may be epileptic, the most probable first. These take no part in the links."""
    leader: str | None = None
    """The source that leads in nine of ten resamplings. Without one, sources come by evidence."""
    leader_stability: float | None = None
    """The share of resamplings in which the apparent leader leads, named or not."""


class MegSource(RankedSource):
    found_by_both: bool
    same_as: str | None
    """The other method's name for this source."""


class MegNetwork(SpikeNetwork):
    sources: list[MegSource]  # type: ignore[assignment]
    """The leader first, then those that both methods found. Twins stand together."""
    candidates: list[MegSource] = Field([])  # type: ignore[assignment]
    """What may be epileptic, the most probable first. These take no part in the links."""
