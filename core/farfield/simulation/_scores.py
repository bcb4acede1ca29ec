"""How well a reconstruction matches a simulation's truth (Coelli 2023)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from farfield._types import Bools, Floats

_EVENT_S = (-0.1, 0.2)
"""The time around a spike's peak over which sources are compared."""
_MAX_LAG_S = 0.1


def around(times_s: Floats, peaks_s: Floats) -> Bools:
    """Mark the times that lie within the event of any of the peaks."""
    peaks_s = np.sort(peaks_s)
    return np.searchsorted(peaks_s, times_s - _EVENT_S[0]) > np.searchsorted(
        peaks_s, times_s - _EVENT_S[1]
    )


def correlations(first: Floats, second: Floats) -> Floats:
    """|R| between the rows of the two; 0 for a flat row."""
    centred = [rows - rows.mean(axis=1, keepdims=True) for rows in (first, second)]
    one, other = (rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300) for rows in centred)
    return np.abs(one @ other.T)


def quality_of_reconstruction(true: Floats, found: Floats) -> float:
    """QofR: 1 less the distance of the correlations with the truth from the truth's own."""
    return 1 - float(np.linalg.norm(correlations(true, found) - correlations(true, true)))


def quality_of_localization(true: Floats, found: Floats) -> float:
    """QofL: the same for distances. The paper names no unit, and these are in metres."""
    return 1 - float(np.linalg.norm(cdist(true, found) - cdist(true, true)))


def cross_talk(found: Floats, times_s: Floats, peaks_s: Sequence[Floats]) -> float | None:
    """|R| of the first two time courses, over the first's spikes at which the second is silent."""
    lone = peaks_s[0][~around(peaks_s[0], peaks_s[1] - 0.05)]
    within = around(times_s, lone)
    return (
        float(correlations(found[:1, within], found[1:2, within])[0, 0]) if within.any() else None
    )


def link_courses(courses: Floats, sfreq_hz: float) -> Floats:
    """(pairs, seconds) of R² at the best lag, and 0 where either source is silent."""
    size, most = round(sfreq_hz), int(_MAX_LAG_S * sfreq_hz)
    count = (courses.shape[1] - 2 * most) // size

    def windows(lag: int) -> Floats:
        cut = courses[:, most + lag : most + lag + count * size].reshape(len(courses), count, size)
        cut = cut - cut.mean(axis=2, keepdims=True)
        floor = 1e-3 * np.sqrt(size) * courses.std(axis=1)[:, None, None] + 1e-300
        return cut / np.maximum(np.linalg.norm(cut, axis=2, keepdims=True), floor)

    still = windows(0)
    best = np.max(
        [np.einsum("iwt,jwt->ijw", still, windows(k)) ** 2 for k in range(-most, most + 1)], axis=0
    )
    return np.array([best[pair] for pair in combinations(range(len(courses)), 2)])


def partial_correlations(true: Floats, found: Floats) -> Floats:
    """(found, true): each found link against each true one, with the other found links held."""
    rows = []
    for k in range(len(found)):
        held = np.vstack([np.delete(found, k, axis=0), np.ones(found.shape[1])]).T
        both = np.vstack([found[k], true]).T
        left = (both - held @ np.linalg.lstsq(held, both)[0]).T
        rows.append(correlations(left[:1], left[1:])[0])
    return np.array(rows)
