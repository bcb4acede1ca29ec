"""A recording as every format presents it: a header in memory, and samples on demand."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import mne

from farfield._errors import InputError
from farfield._types import Floats

ChannelType = Literal[
    "seeg", "ecog", "eeg", "mag", "grad", "ref_meg", "ecg", "eog", "emg", "stim", "misc"
]
Unit = Literal["V", "T", "T/m", "other", "unstated", "uncalibrated"]
INTRACRANIAL: tuple[ChannelType, ...] = ("seeg", "ecog")
ELECTRIC: tuple[ChannelType, ...] = (*INTRACRANIAL, "eeg")
MEG: tuple[ChannelType, ...] = ("mag", "grad")


@dataclass(frozen=True)
class Channel:
    name: str
    """Unique within the recording."""
    type: ChannelType
    sfreq_hz: float
    typed_by: Literal["name", "file", "user"] = "file"
    """A type guessed from the name gives way to the coordinates."""
    unit: Unit = "V"
    """An `unstated` unit is taken for microvolts. `other` and `uncalibrated` are not scaled."""
    scale: float = 1.0
    """What the file's physical values are multiplied by."""
    bad: bool = False
    """Marked by the file or the user."""


@dataclass(frozen=True)
class Segment:
    """A stretch without a gap, in seconds from the first sample."""

    start_s: float
    stop_s: float


@dataclass(frozen=True)
class Event:
    onset_s: float
    duration_s: float
    label: str


@dataclass(frozen=True)
class Condition:
    """One average of an evoked file. It is a segment, with an event at its time zero."""

    name: str
    segment: Segment
    zero_s: float
    n_averaged: int


@dataclass(frozen=True)
class Recording:
    """A recording's header, and functions that read its samples and events on demand."""

    sfreq_hz: float
    channels: tuple[Channel, ...]
    segments: tuple[Segment, ...]
    read: Callable[[Sequence[str], float, float], Floats]
    """Samples of channels of one rate, from a start to a stop within one segment, in SI units."""
    events: Callable[[], tuple[Event, ...]]
    """Annotations and triggers."""
    warnings: tuple[str, ...] = ()
    info: mne.Info | None = None
    """Sensors, projectors and head shape of a FIF, without the patient's identity."""
    format: str = "memory"
    first_sample: int = 0
    """The number that MNE's event files give to the first sample."""
    bad_spans: tuple[Segment, ...] = ()
    conditions: tuple[Condition, ...] = ()
    mains_hz: float | None = None
    """As the file states it."""
    annotations: Callable[[], tuple[Event, ...]] | None = None
    """`events` without the triggers, which take a pass over the samples to find."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(channel.name for channel in self.channels)

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last, gaps included."""
        return self.segments[-1].stop_s


def sample_range(
    segments: Sequence[Segment], sfreq_hz: float, start_s: float, stop_s: float
) -> tuple[int, int, int]:
    """Find the segment that holds a span, and the span's first and stop sample within it."""
    index = max(bisect_right(segments, (start_s + stop_s) / 2, key=lambda s: s.start_s) - 1, 0)
    segment = segments[index]
    length = round((segment.stop_s - segment.start_s) * sfreq_hz)
    first = round((start_s - segment.start_s) * sfreq_hz)
    stop = round((stop_s - segment.start_s) * sfreq_hz)
    if not -1 <= first <= stop <= length + 1:
        raise InputError(
            f"The span from {start_s:g} to {stop_s:g} s is not within one segment of the "
            f"recording. The nearest segment runs from {segment.start_s:g} to {segment.stop_s:g} s."
        )
    return index, min(max(first, 0), length), min(max(stop, 0), length)


def without(spans: Sequence[Segment], holes: Sequence[Segment]) -> list[Segment]:
    """Subtract `holes` from ordered `spans`. A hole of no length splits a span."""
    left = []
    holes = sorted(holes, key=lambda hole: hole.start_s)
    for span in spans:
        start = span.start_s
        for hole in holes:
            if hole.start_s < span.stop_s and hole.stop_s > start:
                left.append(Segment(start, hole.start_s))
                start = hole.stop_s
        left.append(Segment(start, span.stop_s))
    return [span for span in left if span.stop_s - span.start_s > 1e-9]
