"""Markers of epileptic tissue on each channel: spike rates and the Epileptogenicity Index."""

from typing import Literal

from farfield._types import Answer
from farfield.results._network import Point

Origin = Literal["parameter", "annotation", "automatic"]


class MarkedChannel(Answer):
    name: str
    recorded: list[str]
    """The recorded channels behind this one. Empty for a source."""
    position_mm: Point | None
    """The contact, or the middle of the pair. Null without coordinates."""


class SpikingChannel(MarkedChannel):
    n_spikes: int
    rate_per_min: float
    times_s: list[float] | None
    """On the recording's clock. Null past 200,000 spikes in all: `events.tsv` holds them."""
    n_gamma_spikes: int | None = None
    """The spikes that gamma activity precedes (Thomas 2023). Null without a `gamma_band_hz`."""
    gamma_rate_per_min: float | None = None


class SpikesResult(Answer):
    frame: str | None
    channels: list[SpikingChannel]
    """Channels or sources, the highest rate first."""
    duration_s: float
    """The time analysed, without gaps and artefacts."""
    gamma_band_hz: tuple[float, float] | None = None
    """What the signals hold of 30 to 100 Hz. Null if they end below 45 Hz."""
    warnings: list[str]


class IndexedChannel(MarkedChannel):
    ei: float
    """From 0 to 1, relative to the highest. Over 0.3 is commonly called epileptogenic."""
    detected_s: float | None
    """When the channel's fast discharge starts, on the recording's clock."""


class EpileptogenicityResult(Answer):
    frame: str | None
    detected: bool
    """False when no fast discharge was found. Every index is then 0."""
    onset_s: float | None
    """The earliest detection."""
    onset_from: Origin
    """What chose the seizure."""
    marked_onset_s: float | None
    """The time that the parameter or the annotation gave."""
    channels: list[IndexedChannel]
    """The highest index first."""
    warnings: list[str]
