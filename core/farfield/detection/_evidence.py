"""Weigh the evidence that a spatial filter's peaks are spikes, and not the peaks of noise.

A search over filters finds high peaks in anything. So the peaks must beat those of opposite sign,
and also what the filter's own freedom wins from noise.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from farfield._types import Floats, Ints
from farfield.detection._janca import analytic_signal
from farfield.detection._measures import FEWEST_SPIKES
from farfield.detection._peaks import APART_S, LEAST_SD, upward_peaks
from farfield.preprocessing._epochs import (
    centred_offsets,
    cut_epochs,
    epoch_indices,
)
from farfield.preprocessing._timeline import Timeline
from farfield.stats._robust import robust_sd

_LOW_SD = 3.0  # lower peaks are not counted
_SPIKE_SD = 3.3  # the least height of a spike
_CAP_SD = 12.0  # higher peaks count no more, so that one artefact is no evidence
_SURROUNDINGS_S = 0.5  # on each side of a peak, for its local background
# The mean spike's second highest crest over its peak, which is near 1 for a rhythm.
_SOME_RINGING, _MUCH_RINGING = 0.2, 0.6
_IN_A_BURST_S = 0.3  # peaks that follow one another sooner belong to a burst
_RAYLEIGH_Z = 7  # n·R² of phases, which chance exceeds once in a thousand times
# The values below are empirical, and follow from no theory.
_SHARE_OF_TYPICAL = 0.4  # a spike is at least this share as high as the typical one
_BURST_RISE = 1.3  # a local background counts once it is this many times the overall one
# The excess that chance may give: so many SD of the null, what each degree of freedom of the
# filter wins from noise, and a margin for short recordings.
_CRITICAL_SD, _EXCESS_PER_FREEDOM, _LEAST_EXCESS = 6, 0.8, 10
_SD_PER_ROOT_FREEDOM = 1.8
_RINGING_PENALTY = 3
_BORDER_SD = 0.3  # peaks this near the threshold are in or out by the filter's own choice
_LEAST_INDEPENDENCE = 0.15  # bounds the inflation of a map's error


@dataclass(frozen=True)
class SpikeTrain:
    """A spatial filter, the spikes in its output, and the evidence for them."""

    direction: Floats
    """A unit filter on the spike band."""
    spikes: Ints
    is_rhythm: bool
    """Whether the peaks ring, or come in bursts."""
    evidence: float
    """The excess of high peaks, over what chance allows. Above 1 is significant."""
    independence: float
    """The share of the mean at these spikes that is not owed to the filter that chose them.

    Near 1 for clear spikes, near 0 for noise. The map's error is its scatter divided by this.
    """


@dataclass(frozen=True)
class Peaks:
    samples: Ints
    levels: Floats
    """The background SD around each: higher inside a burst, never below the overall one."""
    heights: Floats
    """In units of `levels`."""

    @property
    def excess(self) -> Floats:
        """Each peak's log likelihood ratio against a peak of `_LOW_SD`, under Gaussian noise."""
        return (np.clip(self.heights, _LOW_SD, _CAP_SD) ** 2 - _LOW_SD**2) / 2

    @property
    def threshold(self) -> float:
        """The least height of a spike: high, and not dwarfed by the typical spike."""
        order = np.argsort(self.heights)
        weight = np.cumsum(self.excess[order])
        if len(order) == 0:
            return _SPIKE_SD
        typical = self.heights[order][np.searchsorted(weight, weight[-1] / 2)]
        return max(_SPIKE_SD, _SHARE_OF_TYPICAL * typical)

    @property
    def spikes(self) -> Ints:
        return self.samples[self.heights > self.threshold]


def _background_sd(course: Floats) -> float:
    return float(robust_sd(course[::3], floor=LEAST_SD))


def find_peaks(course: Floats, timeline: Timeline, overall: float | None = None) -> Peaks:
    """Find the high peaks. `overall` is the background's SD, by default the course's own."""
    overall = overall or _background_sd(course)
    samples = upward_peaks(course, _LOW_SD * overall, timeline)
    offsets = centred_offsets(int(_SURROUNDINGS_S * timeline.sfreq_hz))[::2]
    near = robust_sd(cut_epochs(course, samples, offsets), floor=LEAST_SD)
    levels = np.maximum(near / _BURST_RISE, overall)
    return Peaks(samples, levels, course[samples] / levels)


def _gaussian_excess(course: Floats) -> float:
    """Compute the excess that Gaussian noise of this spectrum would have (Rice 1945)."""
    upward = np.count_nonzero((course[:-1] < 0) & (course[1:] >= 0))
    return float(upward * np.exp(-(_LOW_SD**2) / 2))


def _without_spikes(course: Floats, samples: Ints, timeline: Timeline) -> Floats:
    """Subtract the typical spike at each sample, and keep the troughs that it cannot explain."""
    half = int(0.2 * timeline.sfreq_hz)
    near = epoch_indices(samples, centred_offsets(half), len(course))
    shape = np.median(course[near] / course[samples, None], axis=0)
    rest = course.copy()
    np.subtract.at(rest, near, np.outer(course[samples], shape))
    leeway = 0.5 * np.outer(course[samples], np.abs(shape) > 0.15)
    rest[near] = np.minimum(rest[near] + leeway, 0)
    return rest


def _side_lobe(course: Floats, spikes: Ints, sfreq_hz: float) -> float:
    """Give the height of the median spike's second highest crest, over that of its peak."""
    if len(spikes) < 2:
        return 0.0
    half = int(0.25 * sfreq_hz)
    mean = np.median(cut_epochs(course, spikes, centred_offsets(half)), axis=0)
    peaks, found = signal.find_peaks(mean, prominence=0)
    prominent = peaks[found["prominences"] > 0.3 * np.ptp(mean)]
    beside = mean[prominent[np.abs(prominent - half) > 0.015 * sfreq_hz]]
    return float(beside.max(initial=0) / max(mean[half], 1e-30))


def _is_in_bursts(spikes: Ints, timeline: Timeline) -> bool:
    """Whether clearly more peaks follow closely on another than at random times would."""
    if len(spikes) < FEWEST_SPIKES:
        return False
    chance = 1 - np.exp(-(_IN_A_BURST_S - APART_S) * len(spikes) / timeline.duration_s)
    return bool(np.mean(np.diff(spikes) < _IN_A_BURST_S * timeline.sfreq_hz) > 0.05 + 1.5 * chance)


def _is_one_sided(course: Floats, count: int, timeline: Timeline) -> bool:
    """Whether the largest transients, of any sign, peak at one phase (Rayleigh's test)."""
    if count < FEWEST_SPIKES:
        return False
    analytic = analytic_signal(course, timeline.sfreq_hz)
    envelope = np.abs(analytic)
    peaks = upward_peaks(envelope, 0, timeline)
    largest = peaks[np.argsort(-envelope[peaks])[:count]]
    locking = abs(np.sum(analytic[largest] / envelope[largest])) / count
    return bool(locking > np.clip(np.sqrt(_RAYLEIGH_Z / count), 0.5, 0.9))


def weigh_peaks(
    direction: Floats, course: Floats, peaks: Peaks, freedom: float, timeline: Timeline
) -> SpikeTrain:
    """Judge the peaks of a filter that was fitted with `freedom` degrees of freedom."""
    spikes = peaks.spikes
    side_lobe = _side_lobe(course, spikes, timeline.sfreq_hz)
    # A trough is excused only where spikes of one polarity always have it.
    one_sided = _is_one_sided(course, len(spikes), timeline)
    rest = _without_spikes(course, spikes, timeline) if one_sided else course
    troughs = find_peaks(-rest, timeline, _background_sd(course)).excess
    gaussian = _gaussian_excess(course)
    expected = max(troughs.sum(), gaussian)
    null_sd = np.sqrt(max(2 * expected, np.sum(troughs**2) / 2))
    critical = _CRITICAL_SD * null_sd + _EXCESS_PER_FREEDOM * freedom + _LEAST_EXCESS
    # Each free dimension wins a share of the excess's scatter, which grows with the duration.
    critical = max(critical, _SD_PER_ROOT_FREEDOM * np.sqrt(2 * gaussian * freedom))
    evidence = float((peaks.excess.sum() - expected) / max(critical, troughs.sum()))
    if side_lobe > _SOME_RINGING:  # short bursts of a rhythm can pass for spikes
        evidence /= _RINGING_PENALTY
    is_rhythm = side_lobe > _MUCH_RINGING or _is_in_bursts(spikes, timeline)
    borderline = np.sum(np.abs(peaks.heights - peaks.threshold) < _BORDER_SD) / (2 * _BORDER_SD)
    selection_bias = borderline / max(peaks.heights[peaks.heights > peaks.threshold].sum(), 1)
    return SpikeTrain(
        direction, spikes, is_rhythm, evidence, max(float(1 - selection_bias), _LEAST_INDEPENDENCE)
    )
