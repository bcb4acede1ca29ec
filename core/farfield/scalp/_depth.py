"""Triggers from a depth channel, and how far their spikes spread (Ternisien 2023)."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from farfield._types import Floats, Ints
from farfield.detection._janca import detect_spikes
from farfield.preprocessing._epochs import (
    align_to_peaks,
    centred_offsets,
    cut_epochs,
    prevailing_polarity,
)
from farfield.preprocessing._timeline import Timeline
from farfield.scalp._paper import epoch_offsets, stands_out

_NEAR_S = 0.04
"""How far a spike's peak is sought from the detector's mark."""
_SPREAD_S = 0.1


@dataclass(frozen=True)
class Spread:
    """Arrays are (channels,)."""

    amplitudes: Floats
    """The peak of the mean spike, within 100 ms of the trigger."""
    latencies_s: Floats
    outlying: Floats
    """The share of spikes that pass Walsh's test at the trigger."""


def spike_peaks(course: Floats, timeline: Timeline) -> Ints:
    """Detect spikes (Janca 2015), each at its peak of the usual polarity, so that they add up."""
    reach = round(_NEAR_S * timeline.sfreq_hz)
    marks = timeline.with_room(detect_spikes(course, timeline), reach, reach)
    if not len(marks):
        return marks
    polarity = prevailing_polarity(cut_epochs(course, marks, centred_offsets(reach)))
    return align_to_peaks(polarity * course, marks, reach)


def measure_spread(epochs: Floats, sfreq_hz: float) -> Spread:
    """Measure the spikes' size and latency on each channel of (channels, spikes, times)."""
    epochs, times_s = signal.detrend(epochs), epoch_offsets(sfreq_hz) / sfreq_hz
    near = np.abs(times_s) <= _SPREAD_S
    size = np.abs(epochs.mean(axis=1)[:, near])
    outlying = stands_out(epochs, sfreq_hz).mean(axis=1)
    return Spread(size.max(axis=1), times_s[near][size.argmax(axis=1)], outlying)
