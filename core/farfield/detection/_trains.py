"""Whether a time course holds repeated, similar spikes."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from farfield._types import Floats, Ints
from farfield.detection._janca import analytic_signal
from farfield.preprocessing._timeline import Timeline

FEWEST_SPIKES = 5
_LEAST_SIMILARITY = 0.6
_MOST_RINGING = 0.6
_APART_S = 0.12
_EDGE_S = 0.25
_SHAPE_S = 0.08


@dataclass(frozen=True)
class Train:
    samples: Ints
    similarity: float
    """The median correlation of a spike with the mean of the others."""
    ringing: float
    """The mean spike's second highest crest over its peak: near 1 for a rhythm."""
    height: float
    """The median peak, in SD of the time course's background."""
    seconds: int
    """How many different seconds hold a spike."""
    one_sided: bool
    """Whether the events keep a polarity, which bursts of a rhythm or of noise do not."""

    @property
    def is_spiking(self) -> bool:
        return (
            min(len(self.samples), self.seconds + 1) >= FEWEST_SPIKES
            and self.similarity >= _LEAST_SIMILARITY
            and self.ringing <= _MOST_RINGING
            and self.one_sided
        )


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


def inner(samples: Ints, timeline: Timeline) -> Ints:
    """The samples that are clear of filter edges."""
    edge = int(_EDGE_S * timeline.sfreq_hz)
    return timeline.with_room(samples, edge, edge)


def crests(course: Floats, height: float, timeline: Timeline) -> Ints:
    apart = max(1, _APART_S * timeline.sfreq_hz)
    return inner(signal.find_peaks(course, height=height, distance=apart)[0], timeline)


def align(course: Floats, samples: Ints, timeline: Timeline) -> tuple[Ints, float]:
    """Move each mark to the nearby peak of the prevailing polarity, and give that polarity."""
    if len(samples) == 0:
        return samples, 1.0
    half = int(0.04 * timeline.sfreq_hz)
    near = epochs(course, samples, half)
    near = near - np.median(epochs(course, samples, 4 * half), axis=1, keepdims=True)
    sign = 1.0 if np.median(near.max(axis=1) + near.min(axis=1)) >= 0 else -1.0
    return inner(np.unique(samples + (sign * near).argmax(axis=1) - half), timeline), sign


def _phase_locked(course: Floats, count: int, timeline: Timeline) -> bool:
    """Whether the largest transients, of any sign, peak at one phase (Rayleigh's test)."""
    analytic = analytic_signal(course, timeline.sfreq_hz)
    envelope = np.abs(analytic)
    peaks = crests(envelope, 0, timeline)
    largest = peaks[np.argsort(-envelope[peaks])[:count]]
    locking = abs(np.sum(analytic[largest] / envelope[largest])) / count
    return bool(locking > np.clip(np.sqrt(7 / count), 0.5, 0.9))


def describe_train(course: Floats, samples: Ints, timeline: Timeline) -> Train:
    """Describe the spikes that peak upward at `samples`."""
    if len(samples) < 2:
        height = float(course[samples].sum() / robust_sd(course))
        return Train(samples, 0.0, 0.0, height, len(samples), False)
    half, wide = int(_SHAPE_S * timeline.sfreq_hz), int(_EDGE_S * timeline.sfreq_hz)
    shapes = signal.detrend(epochs(course, samples, max(half, 2)).astype(float), axis=1)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + 1e-30
    others = shapes.sum(axis=0) - shapes
    alike = np.sum(shapes * others, axis=1) / (np.linalg.norm(others, axis=1) + 1e-30)
    mean = np.median(epochs(course, samples, wide), axis=0)
    peaks, found = signal.find_peaks(mean, prominence=0)
    prominent = peaks[found["prominences"] > 0.3 * np.ptp(mean)]
    beside = mean[prominent[np.abs(prominent - wide) > 0.015 * timeline.sfreq_hz]]
    return Train(
        samples=samples,
        similarity=float(np.median(alike)),
        ringing=float(beside.max(initial=0) / max(mean[wide], 1e-30)),
        height=float(np.median(course[samples]) / robust_sd(course)),
        seconds=len(np.unique(samples // timeline.sfreq_hz)),
        one_sided=len(samples) >= FEWEST_SPIKES and _phase_locked(course, len(samples), timeline),
    )
