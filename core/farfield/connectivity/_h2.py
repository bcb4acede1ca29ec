"""The nonlinear correlation h² (Pijn 1990) between all signals, at every integer lag.

The regression curve is linear within each half of a bin, so the residual follows from two sums for
each half: of y, and of x·y. One pass over x yields them for every target and lag at once.
"""

import numpy as np
from numba import njit

from farfield._types import Floats, Ints


def h2_by_lag(stretch: Floats, max_lag: int) -> Floats:
    """Compute h² between all signals in one window, at every lag.

    h² is the share of a target's variance that a curve through its means, in equal-width bins of
    the predictor, explains. Empty bins are skipped, the curve's ends are extrapolated, and a value
    below zero is zero. A flat signal gives zero.

    Parameters
    ----------
    stretch : array, shape (n_signals, n_window + 2 * max_lag)
        The window, with room for the lags on both sides. In any unit.
    max_lag : int
        In samples.

    Returns
    -------
    array, shape (n_signals, n_signals, 2 * max_lag + 1)
        Element `[i, j, max_lag + k]` is for predictor `i` and target `j`, `k` samples later.

    References
    ----------
    Pijn (1990); Wendling et al. (2001).
    """
    window = stretch.shape[1] - 2 * max_lag
    n_bins = 10 if window > 512 else 8 if window > 256 else 7 if window > 128 else 6
    centred = stretch - stretch.mean(axis=1, keepdims=True, dtype=np.float64)
    peak = np.abs(centred).max(axis=1, keepdims=True)
    targets = np.ascontiguousarray((centred / np.where(peak > 0, peak, 1)).T, np.float32)
    predictors = np.ascontiguousarray(stretch[:, max_lag : max_lag + window], np.float64)
    return _all_pairs(predictors, targets, n_bins).transpose(0, 2, 1)


@njit(cache=True, nogil=True)
def _all_pairs(predictors: Floats, targets: Floats, n_bins: int) -> Floats:
    n, window = predictors.shape
    n_lags = len(targets) - window + 1
    squares, variation = _sliding_squares(targets, window)
    h2 = np.zeros((n, n_lags * n), np.float32)
    for i in range(n):
        low, high = predictors[i].min(), predictors[i].max()
        if high > low:
            x = (predictors[i] - low) / (high - low) * n_bins
            residual = squares - _explained(x, targets.ravel(), n, n_lags * n, n_bins)
            for k in range(n_lags * n):
                if variation[k] > 1e-6 * squares[k] + 1e-12:
                    h2[i, k] = min(max(1 - residual[k] / variation[k], 0), 1)
    return h2.reshape(n, n_lags, n)


@njit(cache=True, nogil=True)
def _sliding_squares(targets: Floats, window: int) -> tuple[Floats, Floats]:
    """Σy² and Σ(y − ȳ)² for each lag and target."""
    n = targets.shape[1]
    sums = np.zeros((len(targets) + 1) * n)
    squares = np.zeros(len(sums))
    for k, y in enumerate(targets.ravel()):
        sums[k + n] = sums[k] + y
        squares[k + n] = squares[k] + np.float64(y) ** 2
    span = window * n
    total = squares[span:] - squares[:-span]
    return total, total - (sums[span:] - sums[:-span]) ** 2 / window


@njit(cache=True, nogil=True, fastmath=True)
def _explained(x: Floats, y: Floats, stride: int, width: int, n_bins: int) -> Floats:
    """Σy² − Σ(y − f(x))² for each lag and target, with `x` in units of bins."""
    halves = np.minimum((2 * x).astype(np.int64), 2 * n_bins - 1)
    counts = np.zeros(2 * n_bins)
    sum_x, sum_xx = np.zeros(2 * n_bins), np.zeros(2 * n_bins)
    offsets = np.empty((2 * n_bins, len(x)), np.int64)
    within = np.empty((2 * n_bins, len(x)), np.float32)
    for t, half in enumerate(halves):
        from_centre = x[t] - (half // 2 + 0.5)
        offsets[half, int(counts[half])] = t * stride
        within[half, int(counts[half])] = from_centre
        counts[half] += 1
        sum_x[half] += from_centre
        sum_xx[half] += from_centre**2
    sum_y = np.zeros((2 * n_bins, width), np.float32)
    sum_xy = np.zeros((2 * n_bins, width), np.float32)
    for half in range(2 * n_bins):
        _accumulate(y, offsets[half, : int(counts[half])], within[half], sum_y[half], sum_xy[half])

    sizes = counts[::2] + counts[1::2]
    filled = np.nonzero(sizes)[0]
    explained = np.zeros(width)
    for rank, own in enumerate(filled):
        for half in (2 * own, 2 * own + 1):
            rightward = rank == 0 or (half % 2 == 1 and rank < len(filled) - 1)
            other = filled[rank + 1] if rightward else filled[rank - 1]
            per_own, per_other, per_gap = 1 / sizes[own], 1 / sizes[other], 1 / (other - own)
            for k in range(width):
                level = (sum_y[2 * own, k] + sum_y[2 * own + 1, k]) * per_own
                beside = (sum_y[2 * other, k] + sum_y[2 * other + 1, k]) * per_other
                slope = (beside - level) * per_gap
                cross = level * sum_y[half, k] + slope * sum_xy[half, k]
                fitted = level * (level * counts[half] + 2 * slope * sum_x[half])
                explained[k] += 2 * cross - fitted - slope**2 * sum_xx[half]
    return explained


@njit(cache=True, nogil=True, fastmath=True)
def _accumulate(y: Floats, offsets: Ints, x: Floats, sum_y: Floats, sum_xy: Floats) -> None:
    """Add the stretch of `y` at each offset to the sums. Four at a time, to spare the stores."""
    width = len(sum_y)
    whole = len(offsets) // 4 * 4
    for t in range(0, whole, 4):
        a, b = y[offsets[t] :], y[offsets[t + 1] :]
        c, d = y[offsets[t + 2] :], y[offsets[t + 3] :]
        xa, xb, xc, xd = x[t], x[t + 1], x[t + 2], x[t + 3]
        for k in range(width):
            ya, yb, yc, yd = a[k], b[k], c[k], d[k]
            sum_y[k] += ya + yb + yc + yd
            sum_xy[k] += xa * ya + xb * yb + xc * yc + xd * yd
    for t in range(whole, len(offsets)):
        a, xa = y[offsets[t] :], x[t]
        for k in range(width):
            sum_y[k] += a[k]
            sum_xy[k] += xa * a[k]
