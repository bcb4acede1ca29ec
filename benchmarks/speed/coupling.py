"""h² of all pairs against its definition in plain NumPy."""

from dataclasses import replace

import numpy as np

from benchmarks.speed.table import Bench, Row
from benchmarks.speed.timing import Work, in_child
from farfield._types import Floats
from farfield.connectivity._h2 import h2_by_lag
from farfield.connectivity._windows import Windows, slide
from farfield.preprocessing._timeline import Timeline
from farfield.simulation._waveforms import coloured_noise

_SIGNALS, _SFREQ_HZ, _WINDOW, _STEP, _MAX_LAG, _BINS = 20, 512, 1024, 512, 51, 10


def _case(scale: float) -> tuple[Floats, Windows]:
    count = round(600 * scale) * _SFREQ_HZ
    signals = coloured_noise((_SIGNALS, count), _SFREQ_HZ, 1.5, np.random.default_rng(0))
    signals[1] += np.roll(signals[0], 10) ** 2
    return signals, Windows.along(Timeline.whole(count, _SFREQ_HZ), _WINDOW, _STEP, _MAX_LAG)


def _ours(scale: float) -> Work:
    signals, windows = _case(scale)
    h2_by_lag(signals[:, :_WINDOW], _MAX_LAG)  # a worker, too, loads the kernel before any job
    return lambda: slide(h2_by_lag, signals, windows).values[:, 0, 1]


def _plain_h2(x: Floats, y: Floats) -> float:
    """The largest h² over the lags. `x` is binned once for all of them."""
    edges = np.linspace(x.min(), x.max(), _BINS + 1)
    bins = np.minimum(np.digitize(x, edges) - 1, _BINS - 1)
    filled, sizes = np.unique(bins, return_counts=True)
    centres = (edges[filled] + edges[filled + 1]) / 2
    left = np.clip(np.searchsorted(centres, x) - 1, 0, len(filled) - 2)
    along, best = (x - centres[left]) / np.diff(centres)[left], 0.0
    for later in np.lib.stride_tricks.sliding_window_view(y, len(x)):
        means = np.bincount(bins, later)[filled] / sizes
        fitted = means[left] + along * np.diff(means)[left]
        best = max(best, 1 - np.mean((later - fitted) ** 2) / later.var())
    return best


def _numpy(scale: float) -> Work:
    signals, windows = _case(scale)
    x, y = signals[:2].astype(float)
    return lambda: [
        _plain_h2(x[at : at + _WINDOW], y[at - _MAX_LAG : at + _WINDOW + _MAX_LAG])
        for at in windows.starts
    ]


def h2(bench: Bench) -> Row:
    ours, one_pair = in_child(_ours, bench.scale), in_child(_numpy, bench.scale)
    pairs, apart = _SIGNALS * (_SIGNALS - 1), np.abs(ours.value - one_pair.value).max()
    return Row(
        f"h², {_SIGNALS} signals, {10 * bench.scale:g} min at 512 Hz, 2 s windows, lags to ±100 ms",
        ours,
        {"NumPy, scaled from one pair,": replace(one_pair, seconds=pairs * one_pair.seconds)},
        operations=3 * pairs * len(ours.value) * _WINDOW * (2 * _MAX_LAG + 1),
        check=f"Values {'agree to' if apart < 1e-4 else '**differ** by'} {apart:.0e}",
    )
