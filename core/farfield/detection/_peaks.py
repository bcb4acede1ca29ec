"""Find the peaks of a time course, and compare two trains of them."""

import numpy as np
from scipy import signal

from farfield._types import Floats, Ints
from farfield.preprocessing._epochs import (
    align_to_peaks,
)
from farfield.preprocessing._timeline import Timeline

APART_S = 0.12  # nearer peaks are one spike (Janca 2015)
_EDGE_S = 0.25  # filters ring this far into a piece
PEAK_REACH_S = 0.04  # a mark lies this near to its peak: over half of the widest spike, 70 ms
LEAST_SD = 1e-30  # of a flat signal, so that heights can be divided by it


def upward_peaks(course: Floats, height: float, timeline: Timeline) -> Ints:
    """Find the samples of the peaks above `height` that are clear of filter edges."""
    apart, edge = max(1, APART_S * timeline.sfreq_hz), int(_EDGE_S * timeline.sfreq_hz)
    peaks = signal.find_peaks(course, height=height, distance=apart)[0]
    return timeline.with_room(peaks, edge, edge)


def snap_to_peaks(course: Floats, samples: Ints, sfreq_hz: float) -> Ints:
    """Move each mark to the highest point within `PEAK_REACH_S`, and drop repeats."""
    return np.unique(align_to_peaks(course, samples, int(PEAK_REACH_S * sfreq_hz)))


def nearest_of(others: Ints, samples: Ints) -> Ints:
    """Give for each of `samples` the nearest of the sorted `others`, which must not be empty."""
    after = np.searchsorted(others, samples)
    sides = others[np.clip([after - 1, after], 0, len(others) - 1)]
    return sides[np.abs(sides - samples).argmin(axis=0), np.arange(len(samples))]


def coincidence_share(samples: Ints, others: Ints, within: float) -> float:
    """Give the share of `samples` that lie `within` so many samples of the sorted `others`."""
    if not len(samples) or not len(others):
        return 0.0
    return float(np.mean(np.abs(samples - nearest_of(others, samples)) <= within))
