"""The squared cross-correlation R² between all signals, at every integer lag."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from farfield._types import Floats


def r2_by_lag(stretch: Floats, max_lag: int) -> Floats:
    """R² of one window, given as (signals, window + 2·max_lag) with the lags' room on both sides.

    Element `[i, j, max_lag + k]` is cov²(x, y) / (var x · var y) for the window `x` of `i`, and
    the window `y` of `j` that starts `k` samples later (Coelli 2023). A flat signal gives zero.
    """
    window = stretch.shape[1] - 2 * max_lag
    centred = stretch - stretch.mean(axis=1, keepdims=True, dtype=np.float64)
    peak = np.abs(centred).max(axis=1, keepdims=True)
    scaled = centred / np.where(peak > 0, peak, 1)
    squares = _sliding_sums(scaled**2, window)
    variation = squares - _sliding_sums(scaled, window) ** 2 / window
    variation[variation <= 1e-9 * squares + 1e-12] = np.inf
    x = scaled[:, max_lag : max_lag + window]
    shifted = sliding_window_view(scaled, window, axis=1).transpose(1, 2, 0)
    products = ((x - x.mean(axis=1, keepdims=True)) @ shifted).transpose(1, 2, 0)
    r2 = products**2 / (variation[:, max_lag, None, None] * variation)
    return np.minimum(r2, 1).astype(np.float32)


def _sliding_sums(values: Floats, window: int) -> Floats:
    running = np.cumsum(np.pad(values, ((0, 0), (1, 0))), axis=1)
    return running[:, window:] - running[:, :-window]
