"""Relate the clocks of two recordings by the triggers that both received."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from farfield._errors import InputError
from farfield._types import Floats, Ints

MAX_DRIFT = 1e-3
"""The largest difference in rate between two clocks that is considered: 1,000 ppm."""
_USUAL_DRIFT = 1e-4
"""The SD of the prior toward which a fitted drift is shrunk."""
_ANCHORS = 40
_NEIGHBOURS = 8
_CANDIDATES = 60
"""The search takes `_ANCHORS` triggers, lets `_NEIGHBOURS` on each side vote for each one's
partner, and grows this many of the best pairs into fits."""
_RIVAL = 0.7
"""Another pairing with this share of the best one's matches makes the clocks ambiguous."""
_CHANCE = 1e-3
"""A fit is refused if unrelated triggers would give one as good more often than this."""
_MEND = "Give offset_s: the time in the SEEG at which the sources' recording starts."


@dataclass(frozen=True)
class Clock:
    """The second recording's time, as a line in the first's."""

    offset_s: float
    drift: float = 0.0

    def __call__(self, times_s: Floats) -> Floats:
        return self.offset_s + (1 + self.drift) * times_s


@dataclass(frozen=True)
class TriggerFit:
    clock: Clock
    matched_s: Floats
    """The first recording's triggers that have a partner."""
    residual_s: float
    """The root mean square."""
    regular: bool = False
    """Another pairing fits too, and only the equal numbers of triggers speak for this one."""


def align_triggers(first_s: Floats, second_s: Floats, tolerance_s: float) -> TriggerFit:
    """Pair triggers by their intervals, since two systems seldom give them the same codes.

    Either recording may miss triggers, hold others, or cover only part of the other.

    Parameters
    ----------
    first_s, second_s : array, shape (triggers,)
        Each recording's triggers, in seconds on its own clock.
    tolerance_s : float
        How far apart the two records of one trigger may lie once the clocks are aligned.

    Returns
    -------
    TriggerFit
        The line from the first clock to the second, and the triggers behind it.

    Raises
    ------
    InputError
        If the triggers do not pair, or pair in more than one way.
    """
    first_s, second_s = _distinct(first_s, tolerance_s), _distinct(second_s, tolerance_s)
    counts = f"{len(first_s)} in the sources' recording and {len(second_s)} in the SEEG"
    if min(len(first_s), len(second_s)) < 2:
        raise InputError(f"Aligning the clocks takes two triggers; there are {counts}. {_MEND}")
    fits = [
        _grow(first_s, second_s, *seed, tolerance_s)
        for seed in _seeds(first_s, second_s, tolerance_s)
    ]
    best, *others = sorted(fits, key=lambda fit: -len(fit.matched_s))
    n, middle = len(best.matched_s), best.matched_s.mean(keepdims=True)
    complete = n == len(first_s) == len(second_s)
    if not complete and _may_be_chance(best, first_s, second_s, tolerance_s):
        raise InputError(
            f"The triggers, {counts}, do not have the same intervals. Check that the recordings "
            f"are simultaneous. {_MEND}"
        )
    rivals = [
        fit
        for fit in others
        if len(fit.matched_s) >= _RIVAL * n
        and abs(fit.clock(middle) - best.clock(middle))[0] > 2 * tolerance_s
    ]
    if rivals and not complete:
        raise InputError(
            f"The triggers, {counts}, pair in more than one way, as evenly spaced ones do: with "
            f"offsets of {best.clock.offset_s:.3f} and {rivals[0].clock.offset_s:.3f} s. {_MEND}"
        )
    return TriggerFit(best.clock, best.matched_s, best.residual_s, bool(rivals))


def _distinct(times_s: Floats, tolerance_s: float) -> Floats:
    """Drop repeated times: one trigger can be both a pulse and an annotation."""
    ordered = np.sort(times_s)
    return ordered[np.diff(ordered, prepend=-np.inf) > 2 * tolerance_s]


def _may_be_chance(fit: TriggerFit, first: Floats, second: Floats, tolerance: float) -> bool:
    """Tell whether too few of the shared time's triggers pair, or chance could pair as many.

    Any two triggers fix an offset, and the drift lets one more pair loosely.
    """
    n, trains = len(fit.matched_s), (fit.clock(first), second)
    start, stop = max(t[0] for t in trains) - tolerance, min(t[-1] for t in trains) + tolerance
    shared = min(int(((t >= start) & (t <= stop)).sum()) for t in trains)
    if n < max(3, shared / 3):
        return True
    hit = min(2 * tolerance * max((len(t) - 1) / np.ptp(t) for t in trains), 1)
    tries = len(first) * len(second) * (1 + MAX_DRIFT * np.ptp(fit.matched_s) / tolerance)
    return bool(tries * binom.sf(n - 2, max(shared, n) - 1, hit) > _CHANCE)


def _nearest(ordered: Floats, times: Floats) -> Ints:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, times)


def _seeds(first: Floats, second: Floats, tolerance: float) -> list[tuple[float, float]]:
    """Find pairs of triggers whose neighbours pair too. Anchors come from the shorter train."""
    if len(first) > len(second):
        return [(a, b) for b, a in _seeds(second, first, tolerance)]
    anchors = np.unique(np.linspace(0, len(first) - 1, _ANCHORS).astype(int))
    votes = np.empty((len(anchors), len(second)), int)
    for row, anchor in enumerate(anchors):
        intervals = first[max(anchor - _NEIGHBOURS, 0) : anchor + _NEIGHBOURS + 1] - first[anchor]
        expected = second[:, None] + intervals
        error = np.abs(second[_nearest(second, expected)] - expected)
        votes[row] = (error <= tolerance + MAX_DRIFT * np.abs(intervals)).sum(axis=1)
    # An anchor's runners-up come along, so that a rival pairing is seen.
    best = np.argsort(-votes, axis=1, kind="stable")[:, :3]
    rows = np.argsort(-votes.max(axis=1), kind="stable")[: _CANDIDATES // 3]
    pairs = [(first[anchors[row]], second[column]) for row in rows for column in best[row]]
    return [(first[0], second[0]), (first[0], second[1]), *pairs]


def _grow(
    first: Floats, second: Floats, anchor: float, partner: float, tolerance: float
) -> TriggerFit:
    """Match ever further from one pair, refitting the line as the drift comes to show."""
    clock, known = Clock(partner - anchor), 0.0
    a, b = np.array([anchor]), np.array([partner])
    distance = np.abs(first - anchor)
    ordered = np.sort(distance)
    ranks = np.minimum(2 ** np.arange(1, len(first).bit_length() + 1), len(first) - 1)
    for reach, last in [*((ordered[rank], False) for rank in ranks), (np.inf, True)]:
        nearest = second[_nearest(second, clock(first))]
        doubt = 0.0 if last else min(MAX_DRIFT, tolerance / max(known, 1e-9))
        fits = np.abs(nearest - clock(first)) <= tolerance + doubt * distance
        if (fits := fits & (distance <= reach)).any():
            a, b, known = first[fits], nearest[fits], distance[fits].max()
            clock = _line(a, b, tolerance / 8)
    return TriggerFit(clock, a, float(np.sqrt(np.mean((b - clock(a)) ** 2))))


def _line(a: Floats, b: Floats, noise: float) -> Clock:
    """Fit a clock by least squares, shrunk so that a short run of triggers invents no drift."""
    x, y = a - a.mean(), b - a
    drift = np.clip(x @ y / (x @ x + (noise / _USUAL_DRIFT) ** 2), -MAX_DRIFT, MAX_DRIFT)
    return Clock(float(y.mean() - drift * a.mean()), float(drift))
