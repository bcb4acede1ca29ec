"""Which signals respond: a t-test across trials, with a local FDR (López-Madrona 2023)."""

from dataclasses import dataclass

import numpy as np

from farfield._types import Floats
from farfield.evoked._epochs import Trials
from farfield.results._evoked import Span
from farfield.stats._flips import flip_test
from farfield.stats._lfdr import lfdr_threshold

MOST_FLIPPED = 128
"""More trials than this are pooled before their signs are flipped."""


@dataclass(frozen=True)
class Rule:
    """A response stays beyond `threshold`, in t, for `shortest_s`."""

    threshold: float
    shortest_s: float

    def spans(self, t_values: Floats, trials: Trials) -> list[Span]:
        """Find each long enough run of one sign, from its first sample to the end of its last."""
        side = np.sign(t_values) * (np.abs(t_values) > self.threshold)
        edges = np.flatnonzero(np.diff(side, prepend=0, append=0))
        times_s = (edges + trials.offsets[0]) / trials.sfreq_hz
        return [
            (float(start), float(stop))
            for first, start, stop in zip(edges, times_s, times_s[1:], strict=False)
            if side[first] and stop - start >= self.shortest_s - 1e-9
        ]


def t_values(data: Floats, trials: Trials) -> Floats:
    """Compute Student's t of the trials' mean against zero, as (signals, times)."""

    def of(course: Floats) -> Floats:
        cut = trials.cut(course).astype(float)
        error = cut.std(axis=0, ddof=1) / np.sqrt(len(cut))
        return np.divide(cut.mean(axis=0), error, out=np.zeros_like(error), where=error > 0)

    return np.array([of(course) for course in data]).reshape(-1, len(trials.offsets))


def make_rule(t: Floats, lfdr: float, shortest_s: float) -> Rule:
    """Set the threshold at a local FDR of `lfdr`, from all signals and times together."""
    return Rule(lfdr_threshold(t, lfdr), shortest_s)


def flip_p_values(data: Floats, trials: Trials, shortest_s: float, seed: int) -> Floats:
    """Test each signal's largest t of a mean over `shortest_s`, for family-wise p-values."""
    blocks = trials.pooled(data, MOST_FLIPPED)
    width = int(np.clip(round(shortest_s * trials.sfreq_hz), 1, blocks.shape[2]))
    windows = np.lib.stride_tricks.sliding_window_view(blocks, width, axis=2)
    means = windows[:, :, :: max(width // 2, 1)].mean(axis=3)
    # A flip keeps the sum of squares, so t rises with the sum over its root.
    means /= np.linalg.norm(means, axis=0) + np.finfo(np.float32).tiny

    def largest(signs: Floats) -> Floats:
        return np.abs(np.tensordot(signs, means, 1)).max(axis=2)

    return flip_test(largest, len(means), np.random.default_rng(seed)).p_values
