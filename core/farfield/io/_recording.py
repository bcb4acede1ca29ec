"""A recording as every format presents it: a header in memory, and samples on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import mne

from farfield._types import Floats

ChannelType = Literal[
    "seeg", "ecog", "eeg", "mag", "grad", "ref_meg", "ecg", "eog", "emg", "stim", "misc"
]


@dataclass(frozen=True)
class Channel:
    name: str
    """Unique within the recording."""
    type: ChannelType
    sfreq_hz: float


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
class Recording:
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
