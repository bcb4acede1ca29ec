"""Peaks of a time course, and the stretches around them."""

import numpy as np
from scipy import signal

from farfield._types import Floats, Ints
from farfield.preprocessing._timeline import Timeline

APART_S = 0.12  # nearer peaks are one spike (Janca 2015)
_EDGE_S = 0.25  # filters ring this far into a piece


def robust_sd(values: Floats, axis: int = -1) -> Floats:
    """The SD of a zero-mean Gaussian background, whatever rare events it carries."""
    # NumPy sorts several times faster than it finds a median.
    ordered, count = np.sort(np.abs(values), axis=axis), values.shape[axis]
    median = ordered.take([(count - 1) // 2, count // 2], axis=axis).mean(axis=axis)
    return np.maximum(median / 0.6745, 1e-30)


def around(samples: Ints, half: int, length: int) -> Ints:
    """(samples, 2 * half + 1): the indices about each sample, kept within `length`."""
    return np.clip(samples[:, None] + np.arange(-half, half + 1), 0, length - 1)


def epochs(course: Floats, samples: Ints, half: int) -> Floats:
    """(samples, 2 * half + 1, ...) around each sample."""
    return course[around(samples, half, len(course))]


def crests(course: Floats, height: float, timeline: Timeline) -> Ints:
    """The upward peaks above `height` that are clear of filter edges."""
    apart, edge = max(1, APART_S * timeline.sfreq_hz), int(_EDGE_S * timeline.sfreq_hz)
    peaks = signal.find_peaks(course, height=height, distance=apart)[0]
    return timeline.with_room(peaks, edge, edge)


def onto_crests(course: Floats, samples: Ints, sfreq_hz: float) -> Ints:
    """Move each mark to the highest point within 40 ms."""
    near = around(samples, int(0.04 * sfreq_hz), len(course))
    return np.unique(near[np.arange(len(near)), course[near].argmax(axis=1)])


def coinciding(samples: Ints, others: Ints, within: float) -> float:
    """The share of `samples` that lie within so many samples of one of the sorted `others`."""
    if not len(samples) or not len(others):
        return 0.0
    after = np.searchsorted(others, samples)
    nearest = others[np.clip([after - 1, after], 0, len(others) - 1)]
    return float(np.mean(np.abs(samples - nearest).min(axis=0) <= within))
