"""Slide a lagged measure of coupling along a recording."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farfield._threads import core_count
from farfield._types import Floats, Ints, Progress, no_progress
from farfield.preprocessing._timeline import Timeline

Measure = Callable[[Floats, int], Floats]
"""From (signals, window + 2·max_lag) and `max_lag` to (predictor, target, 2·max_lag + 1)."""

MAX_BLOCKS = 24  # runs of windows that are tested and resampled as units
_CAP_QUANTILE = 0.95
_SALIENCE_POWER = 3  # so that the few windows with a spike outweigh the many without


@dataclass(frozen=True)
class Windows:
    """All in samples."""

    starts: Ints
    length: int
    max_lag: int

    @classmethod
    def along(cls, timeline: Timeline, length: int, step: int, max_lag: int) -> "Windows":
        """Lay out the windows that fit within one piece, with their lags."""
        starts = [
            np.arange(piece.start + max_lag, piece.stop - length - max_lag + 1, step)
            for piece in timeline.pieces
        ]
        return cls(np.concatenate(starts), length, max_lag)

    def blocks(self) -> Ints:
        """Number the windows by runs that share no sample; -1 for one that overlaps the last."""
        apart, free = [], 0
        for index, start in enumerate(self.starts):
            if start >= free:
                apart.append(index)
                free = start + self.length
        blocks = np.full(len(self.starts), -1)
        blocks[apart] = np.arange(len(apart)) * min(MAX_BLOCKS, len(apart)) // max(len(apart), 1)
        return blocks


@dataclass(frozen=True)
class Coupling:
    values: Floats
    """(windows, predictor, target): the largest value over the lags."""
    lags: Ints
    """The lag of each of `values`, in samples. Positive when the predictor comes first."""
    profiles: Floats
    """(blocks, predictor, target, lags): each block's share of the evidence-weighted mean."""
    symmetric: bool = False

    def symmetrized(self) -> "Coupling":
        """Give both orders the larger estimate, for a measure without a predictor such as R²."""
        own = self.values >= self.values.swapaxes(1, 2)
        own &= ~np.tril(own.swapaxes(1, 2), -1)
        values = np.where(own, self.values, self.values.swapaxes(1, 2))
        lags = np.where(own, self.lags, -self.lags.swapaxes(1, 2))
        return Coupling(values, lags, self.profiles, symmetric=True)


def slide(
    measure: Measure, signals: Floats, windows: Windows, progress: Progress = no_progress
) -> Coupling:
    """Apply `measure` to each window of `signals`, which are (signals, samples)."""
    n, room = len(signals), windows.max_lag
    blocks = windows.blocks()
    salience = _salience(signals, windows)
    total = salience[blocks >= 0].T @ salience[blocks >= 0]
    values = np.empty((len(blocks), n, n), np.float32)
    lags = np.empty(values.shape, np.int16)
    profiles = np.zeros((blocks.max() + 1, n, n, 2 * room + 1), np.float32)

    def run(members: Ints) -> None:
        for w in members:
            start = windows.starts[w]
            by_lag = measure(signals[:, start - room : start + windows.length + room], room)
            values[w] = by_lag.max(axis=2)
            lags[w] = np.where(values[w] > 0, by_lag.argmax(axis=2) - room, 0)
            if blocks[w] >= 0:
                weight = np.outer(salience[w], salience[w]) / total
                profiles[blocks[w]] += by_lag * weight[..., None].astype(np.float32)

    # A block belongs to one thread, so the sums do not depend on the number of threads.
    owners = np.maximum.accumulate(blocks)
    tasks = [np.flatnonzero(owners == block) for block in range(len(profiles))]
    with ThreadPoolExecutor(core_count()) as pool:
        for done, _ in enumerate(pool.map(run, tasks), 1):
            progress(done / len(tasks), "Measuring coupling")
    return Coupling(values, lags, profiles)


def link_course(windows: Mapping[str, NDArray[Any]], source: str, target: str) -> Floats | None:
    """Read a link's strength in each window from `Coherence.windows`, if that holds both ends."""
    names, strength = windows["names"].tolist(), windows["strength"]
    if source not in names or target not in names:
        return None
    i, j = names.index(source), names.index(target)
    return np.maximum(strength[:, i, j], strength[:, j, i])


def _salience(signals: Floats, windows: Windows) -> Floats:
    """Weigh (windows, signals) by how far each peak stands out, whatever the other signals do.

    The largest twentieth count alike, so that an artefact cannot outweigh the spikes.
    """
    peaks = np.array(
        [np.ptp(signals[:, start : start + windows.length], axis=1) for start in windows.starts],
        np.float64,
    )
    cap = np.quantile(peaks, _CAP_QUANTILE, axis=0, method="lower")
    return np.clip(peaks / np.where(cap > 0, cap, 1), 1e-3, 1) ** _SALIENCE_POWER
