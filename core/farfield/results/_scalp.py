"""The answers of the search for a deep source in scalp EEG."""

from typing import Literal

from pydantic import Field

from farfield._types import Answer

TRIGGERS = "triggers.npz"
AVERAGE = "average.npz"

IcaMethod = Literal["infomax", "extended_infomax", "jade"]
Order = Literal["unsorted", "sorted"]
Cause = Literal[
    "no_peak",
    "latency_over_250_ms",
    "latency_100_to_250_ms",
    "latency_50_to_100_ms",
    "latency_20_to_50_ms",
    "walsh",
    "map",
]


class DepthChannel(Answer):
    name: str
    mesial: bool
    amplitude_uv: float
    """The peak of its mean spike, within 100 ms of the trigger."""
    latency_ms: float
    outlying_share: float
    """The share of spikes that pass Walsh's test at the trigger."""
    active: bool


class DepthCheck(Answer):
    mesial_only: bool
    """Whether some mesial channel is active at the triggers, and no other."""
    channels: list[DepthChannel]


class TriggersResult(Answer):
    origin: Literal["events", "annotations", "depth_channel"]
    n_triggers: int
    amplitude_channel: str | None
    """The depth channel by whose spikes the epochs are sorted."""
    depth: DepthCheck | None
    warnings: list[str]


class TrialComponent(Answer):
    name: str
    kurtosis: float
    electrode: str
    latency_ms: float | None
    validated: bool
    cause: Cause | None
    """The first test that it fails."""


class Trial(Answer):
    """One method on the first epochs of one order."""

    method: Literal["matched_filter"] | IcaMethod
    order: Order
    n_epochs: int
    validated: bool
    """Whether the p-value reaches `alpha`, or IC1 is validated."""
    electrode: str
    p_value: float | None = None
    components: list[TrialComponent] = Field([])
    ic1_replaced: bool = False
    decisive: bool = False
    """Whether the verdict rests on it."""


class Verdict(Answer):
    detected: bool
    electrode: str | None
    """The channel that the source weighs most, as the recording names it."""
    p_value: float | None
    """Null for the paper's method, which has none."""
    channels: list[str]
    warnings: list[str]


class Extracted(Answer):
    n_epochs: int
    latency_ms: float | None
    amplitude_uv: float | None
    """The source's peak on `electrode`."""
    basal_temporal: bool | None
    walsh_alpha: float
    trials: list[Trial]


class ExtractionResult(Extracted, Verdict):
    pass


class ScreenedPattern(Answer):
    electrode: str
    map: list[float]
    """By channel, relative to the largest."""
    n_segments: int
    super_gaussian_share: float
    p_value: float
    """Corrected for the number of patterns."""


class Screening(Answer):
    n_segments: int
    n_set_aside: int
    gaussian_share: float
    """The share of super-Gaussian segments that Gaussian noise gives."""
    other_share: float | None
    """The median share in the components that are not basal temporal."""
    patterns: list[ScreenedPattern]
    """The basal temporal components of two halves of the segments, the most significant first."""


class ScreeningResult(Verdict):
    screening: Screening


class DeepSource(Verdict):
    detector: Literal["matched_filter", "ica", "screening"]
    overruled: bool = False
    """Whether `components` gave the verdict. `p_value` and `trials` remain the test's."""
    n_epochs: int = 0
    latency_ms: float | None = None
    amplitude_uv: float | None = None
    """The source's peak on `electrode`."""
    basal_temporal: bool | None = None
    walsh_alpha: float | None = None
    trials: list[Trial] = Field([])
    triggers: TriggersResult | None = None
    screening: Screening | None = None
    steps: dict[str, str]
