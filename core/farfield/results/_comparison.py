"""What the `comparison` job takes and answers."""

from typing import Literal, Self

from pydantic import AliasChoices, Field, model_validator

from farfield._types import Answer, Given
from farfield.preprocessing._params import MontageKind, SignalParams
from farfield.results._channels import LeftOut
from farfield_jobs._kind import AnatomyId, ElectrodesId, JobId, RecordingId

MAX_SOURCES = 40


class ComparisonInputs(Given):
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """A job that yields sources, such as a meg-network."""
    recording: RecordingId
    """The SEEG that was recorded at the same time."""
    electrodes: ElectrodesId
    anatomy: AnatomyId | None = None
    """For grey matter, and to link the frames. By default, that of the sources."""


class ComparisonParams(SignalParams):
    montage: MontageKind = "bipolar_non_contiguous"
    band_hz: tuple[float, float] | None = (1.0, 45.0)
    """The pass band, of the SEEG and the sources alike."""
    components: list[str] | None = Field(None, max_length=MAX_SOURCES)
    """The sources to compare. By default, those that their job chose."""
    offset_s: float | None = Field(None, ge=-1e7, le=1e7)
    """The time in the SEEG at which the sources' recording starts. By default, from triggers."""
    drift_ppm: float = Field(0, ge=-1000, le=1000)
    """With `offset_s`: how much faster the SEEG's clock runs."""
    spike_channels: list[str] | None = Field(None, min_length=1)
    """The channels, such as `A1-A2`, whose spikes make the epochs. By default, the one that
    spikes most."""

    @model_validator(mode="after")
    def _drift_needs_offset(self) -> Self:
        if self.drift_ppm and self.offset_s is None:
            raise ValueError("drift_ppm goes with offset_s. Give both, or neither to use triggers.")
        return self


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
