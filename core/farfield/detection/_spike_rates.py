"""The times and rates of spikes on each channel or source."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pydantic import Field

from farfield._errors import InputError
from farfield._sources import Sources
from farfield._threads import threads
from farfield._types import Floats, Ints, Progress, no_progress, part_of
from farfield.detection._gamma import GAMMA_HZ, preceded_by_gamma
from farfield.detection._janca import THRESHOLD, detect_spikes
from farfield.detection._markers import marked_channels
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording
from farfield.preprocessing._load import load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._timeline import Timeline
from farfield.results._markers import MarkedChannel, SpikesResult, SpikingChannel

_LOWEST_RATE_HZ = 64  # slower signals hold too little of the detector's band
_SHORTEST_S = 2  # without a gap, for a background to compare with
_LOWEST_GAMMA_TOP_HZ = 45  # a band that ends lower holds too little gamma to count
_MAX_LISTED = 200_000
"""Spike times beyond this count would swell the JSON result."""


class SpikesParams(SignalParams):
    band_hz: tuple[float, float] | None = (1.0, 100.0)
    """The pass band, wide enough for gamma activity. Null gives no filter."""
    components: list[str] | None = None
    """With `sources`, the ones to count. By default, those that their job chose."""
    threshold: float | None = Field(None, ge=1, le=100)
    """The envelope's least height over its background. By default 3.65, and for a source the
    spikes that its job marked."""

    def is_default(self, name: str) -> bool:
        """Stored jobs may hold the band that all other kinds default to."""
        usual = name == "band_hz" and self.band_hz == SignalParams().band_hz
        return usual or super().is_default(name)


@dataclass(frozen=True)
class SpikeCounts:
    """Signals (channels, samples), and the samples at which each has a spike."""

    channels: list[MarkedChannel]
    data: Floats
    timeline: Timeline
    spikes: list[Ints]
    warnings: list[str]
    band_hz: Sequence[float] | None
    """The filter that the signals have passed."""
    frame: str | None = None

    @property
    def gamma_band_hz(self) -> tuple[float, float] | None:
        top_hz = min(GAMMA_HZ[1], 0.4 * self.timeline.sfreq_hz, (self.band_hz or GAMMA_HZ)[1])
        return (GAMMA_HZ[0], top_hz) if top_hz >= _LOWEST_GAMMA_TOP_HZ else None

    def gamma_spikes(self) -> list[Ints] | None:
        if (band_hz := self.gamma_band_hz) is None:
            return None
        with threads() as each:
            return each(
                lambda row: preceded_by_gamma(
                    self.data[row], self.spikes[row], self.timeline, band_hz[1]
                ),
                range(len(self.spikes)),
            )

    @property
    def order(self) -> list[int]:
        """The rows, the one with the most spikes first."""
        return sorted(range(len(self.channels)), key=lambda row: -len(self.spikes[row]))

    @cached_property
    def times_s(self) -> list[list[float]]:
        return [self.timeline.times(samples).round(4).tolist() for samples in self.spikes]

    @cached_property
    def result(self) -> SpikesResult:
        times_s, duration_s = self.times_s, self.timeline.duration_s
        listed = sum(map(len, times_s)) <= _MAX_LISTED
        gamma, per_min = self.gamma_spikes(), 60 / duration_s
        return SpikesResult(
            frame=self.frame,
            channels=[
                SpikingChannel(
                    **dict(self.channels[row]),
                    n_spikes=len(times_s[row]),
                    rate_per_min=60 * len(times_s[row]) / duration_s,
                    times_s=times_s[row] if listed else None,
                    n_gamma_spikes=len(gamma[row]) if gamma else None,
                    gamma_rate_per_min=len(gamma[row]) * per_min if gamma else None,
                )
                for row in self.order
            ],
            duration_s=duration_s,
            gamma_band_hz=self.gamma_band_hz,
            warnings=self.warnings,
        )


def check_spike_band(params: SpikesParams) -> None:
    """Refuse a filter or a rate that leaves no spikes to find."""
    if (params.resample_hz or _LOWEST_RATE_HZ) < _LOWEST_RATE_HZ:
        raise InputError(f"Finding spikes needs a resample_hz of {_LOWEST_RATE_HZ} or more.")
    if params.band_hz and (params.band_hz[1] <= 10 or params.band_hz[0] >= 60):
        raise InputError("Spikes are found between 10 and 60 Hz. Widen band_hz to include that.")


def count_in_channels(
    recording: Recording,
    contacts: Contacts | None,
    params: SpikesParams,
    progress: Progress = no_progress,
) -> SpikeCounts:
    """Run the detector of Janca 2015 on each channel."""
    signals = load_signals(recording, contacts, params, part_of(progress, 0, 0.6))
    progress(0.6, "Finding spikes")
    return SpikeCounts(
        marked_channels(signals.montage, recording, contacts),
        signals.data,
        signals.timeline,
        _detect(signals.data, signals.timeline, params),
        signals.warnings,
        signals.band_hz,
        contacts.frame if contacts else None,
    )


def count_in_sources(
    sources: Sources, band_hz: Sequence[float] | None, params: SpikesParams
) -> SpikeCounts:
    """Count the spikes of sources. `band_hz` is the filter that came before their separation."""
    rows = sources.rows(params.components)
    names, data = [sources.names[row] for row in rows], sources.courses[rows]
    spikes = _detect(data, sources.timeline, params)
    if params.threshold is None:
        marked = [sources.spikes.get(name, np.empty(0, int)) for name in names]
        spikes = [old if len(old) else new for old, new in zip(marked, spikes, strict=True)]
    channels = [MarkedChannel(name=name, recorded=[], position_mm=None) for name in names]
    return SpikeCounts(channels, data, sources.timeline, spikes, [], band_hz)


def _detect(data: Floats, timeline: Timeline, params: SpikesParams) -> list[Ints]:
    """Run the detector on each row, but refuse too little data: an empty answer must mean none."""
    longest_s = np.diff(timeline.bounds).max() / timeline.sfreq_hz
    if timeline.sfreq_hz < _LOWEST_RATE_HZ or longest_s < _SHORTEST_S:
        raise InputError(
            f"Finding spikes needs {_SHORTEST_S} s without a gap at {_LOWEST_RATE_HZ} Hz or more, "
            f"and these signals have {longest_s:.3g} s at {timeline.sfreq_hz:g} Hz."
        )
    threshold = params.threshold or THRESHOLD
    with threads() as each:
        return each(lambda course: detect_spikes(course, timeline, threshold), list(data))
