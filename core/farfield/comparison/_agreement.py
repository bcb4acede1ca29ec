"""How far two sets of time courses agree, by the measures of Coelli 2023."""

from dataclasses import dataclass

import numpy as np

from farfield._types import Bools, Floats, Ints
from farfield.connectivity._r2 import r2_by_lag
from farfield.connectivity._windows import Windows, slide
from farfield.preprocessing._epochs import cut_epochs
from farfield.preprocessing._timeline import Timeline
from farfield.stats._lfdr import lfdr_threshold

LEVEL = 0.05
_SHIFTS = 199
"""With the unshifted data these make 200, so p-values are multiples of 0.005."""
_SPIKE_S = 0.1


@dataclass(frozen=True)
class Agreement:
    correlation: Floats
    """(ours, theirs), with its sign."""
    best: Ints
    """For each of ours, the closest of theirs."""
    score: Floats
    p_value: Floats
    threshold: float
    """Where the local false discovery rate falls to `LEVEL`, or infinity."""

    @property
    def significant(self) -> Bools:
        above = self.score >= self.threshold if np.isfinite(self.threshold) else True
        return (self.p_value <= LEVEL) & above


def agreement(
    ours: Floats, theirs: Floats, samples: Ints, least_shift: int, *, either_sign: bool
) -> Agreement:
    """Find the best match of each of our time courses among theirs, by Pearson's correlation.

    Samples are not independent, and the best of many is chosen. The p-value therefore compares
    that best with the best after our course is shifted in time, wrapping round.

    Parameters
    ----------
    ours, theirs : array, shape (courses, samples)
    samples : array of int
        The samples over which to correlate.
    least_shift : int
        The shortest shift of the null, in samples.
    either_sign : bool
        Whether a negative correlation matches too, as for sources of arbitrary polarity.

    Returns
    -------
    Agreement
    """
    n, reference = ours.shape[1], _unit(theirs[:, samples]).T

    def scores(correlation: Floats) -> Floats:
        return np.abs(correlation) if either_sign else correlation

    correlation = np.clip(_unit(ours[:, samples]) @ reference, -1, 1).astype(float)
    score, reached = scores(correlation).max(axis=1), np.ones(len(ours))
    possible = np.arange(least_shift, n - least_shift + 1)
    shifts = np.random.default_rng(0).permutation(possible)[:_SHIFTS]
    for shift in shifts:
        reached += scores(_unit(ours[:, (samples + shift) % n]) @ reference).max(axis=1) >= score
    best, p_value = scores(correlation).argmax(axis=1), reached / (len(shifts) + 1)
    return Agreement(correlation, best, score, p_value, _threshold(correlation))


def _threshold(correlation: Floats) -> float:
    """Find the |R| at which the local FDR falls to `LEVEL`.

    The normal null is fitted to Fisher's z, where it stands for a beta null on R².
    """
    if not correlation.size:
        return np.inf
    z = lfdr_threshold(np.arctanh(np.clip(correlation, -0.9999, 0.9999)), LEVEL)
    return float(np.tanh(z)) if np.isfinite(z) else np.inf


def _unit(courses: Floats) -> Floats:
    centred = courses - courses.mean(axis=1, keepdims=True)
    # Teslas and ampere-metres would underflow when squared in single precision.
    peak = np.abs(centred).max(axis=1, keepdims=True)
    centred /= np.where(peak > 0, peak, 1)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1)


def epoch_samples(spikes: Ints, half: int) -> Ints:
    """List the samples within `half` of a spike, each once."""
    return np.unique(spikes[:, None] + np.arange(-half, half))


def link_courses(courses: Floats, windows: Windows) -> tuple[Floats, Ints]:
    """Each pair's R² at its best lag, as (pairs, windows), and the pairs, as (pairs, 2)."""
    i, j = np.triu_indices(len(courses), 1)
    return slide(r2_by_lag, courses, windows).symmetrized().values[:, i, j].T, np.c_[i, j]


def link_distance(ours: Floats, theirs: Floats) -> float:
    """The mean of the distance between two links' closest ends, and between their other ends."""
    distances = np.linalg.norm(ours[:, None] - theirs, axis=2)
    i, j = divmod(int(distances.argmin()), 2)
    return float(distances[i, j] + distances[1 - i, 1 - j]) / 2


def spike_snr_db(courses: Floats, timeline: Timeline, spikes: Ints) -> Floats:
    """The variance within 100 ms of a spike over that of the 100 ms on each side (Pizzo 2019).

    The mean over the spikes, in decibels; NaN without a spike, or for a flat course.
    """
    half = max(round(_SPIKE_S * timeline.sfreq_hz), 1)
    offsets = np.arange(-2 * half, 2 * half)
    inner = (offsets >= -half) & (offsets < half)
    spikes = timeline.with_room(spikes, 2 * half, 2 * half)
    snr_db = np.full(len(courses), np.nan)
    for row, course in enumerate(courses):
        epochs = cut_epochs(course, spikes, offsets).astype(float)
        spike, background = epochs[:, inner].var(axis=1), epochs[:, ~inner].var(axis=1)
        if (usable := (spike > 0) & (background > 0)).any():
            snr_db[row] = np.mean(10 * np.log10(spike[usable] / background[usable]))
    return snr_db
