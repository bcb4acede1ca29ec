"""The located sources of one method."""

from pydantic import Field

from farfield._types import Answer
from farfield.results._network import LocatedSource, Point


class VirtualElectrode(Answer):
    name: str
    position_mm: Point
    """The user's point, or the point of the kurtosis map that led to the source."""
    kurtosis: float
    """0 for a Gaussian."""
    n_spikes: int
    reason: str
    """What its signal holds."""


class LocalizationResult(Answer):
    frame: str
    head_model: str
    sources: list[LocatedSource]
    candidates: list[LocatedSource] = Field([])
    """The doubtful sources, the most probable first."""
    warnings: list[str]


class FullLocalizationResult(LocalizationResult):
    virtual_electrodes: list[VirtualElectrode]
    """For `lcmv`: the signals in `sources.npz`."""
    latency_ms: float | None
    """For an evoked peak: its time from the event."""
