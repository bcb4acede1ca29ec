"""The answer of a comparison of sources with simultaneous SEEG."""

from typing import Literal

from farfield._types import Answer
from farfield.results._channels import LeftOut


class Alignment(Answer):
    """SEEG time = offset_s + (1 + drift_ppm / 1e6) * the sources' time."""

    by: Literal["triggers", "offset", "same_recording"]
    offset_s: float
    drift_ppm: float = 0
    n_triggers: int = 0
    """Those that both recordings hold."""
    residual_ms: float | None = None


class Match(Answer):
    correlation: float
    p_value: float
    """Against shifts in time, corrected for choosing the best match."""
    significant: bool
    """The p-value is at most 0.05, and the correlation reaches the threshold if there is one."""
    distance_mm: float | None


class SourceMatch(Match):
    """`correlation` is |R| on the spike epochs, and the distance is to the channel's middle."""

    name: str
    channel: str
    """The channel that correlates best."""
    snr_db: float | None
    channel_snr_db: float | None


class LinkMatch(Match):
    """`correlation` is of the two links' R² over time, and the distance is their ends' mean."""

    sources: tuple[str, str]
    channels: tuple[str, str]


class SensorSnr(Answer):
    name: str
    snr_db: float


class ComparisonResult(Answer):
    alignment: Alignment
    duration_s: float
    """The time that both recordings hold."""
    channels: list[str]
    left_out: list[LeftOut]
    spike_channels: list[str]
    n_spikes: int
    frame: str | None
    """In which distances were taken. Null where there are none; a warning says why."""
    sources: list[SourceMatch]
    """Best first."""
    threshold: float | None
    """The |R| at which the local false discovery rate falls to 0.05, if it does."""
    links: list[LinkMatch]
    """Every pair of sources, best first."""
    link_threshold: float | None
    best_sensor: SensorSnr | None
    """The MEG sensor with the highest spike SNR."""
    warnings: list[str]
