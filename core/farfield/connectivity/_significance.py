"""Test whether separate blocks of a recording agree on a lag: in closed form, or by surrogates."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from farfield._types import Floats

_LEVELS = 64  # of a block's histogram; more only slow the convolution
_CAP_QUANTILE = 0.75  # the quarter of the blocks with the highest peaks count alike


def capped_heights(profiles: Floats) -> Floats:
    """Scale each block from 0 to at most 1, so that no chance coincidence speaks for all."""
    heights = profiles - profiles.min(axis=1, keepdims=True)
    spans = heights.max(axis=1)
    if not spans.any():
        return heights
    return heights / np.maximum(spans, np.quantile(spans[spans > 0], _CAP_QUANTILE))[:, None]


def alignment_p_value(profiles: Floats) -> float:
    """Compute the chance of so high a peak in the sum of `profiles`, which are (blocks, lags).

    Between independent signals no lag is special, so at any one lag each block gives a random draw
    from its own profile. The sum's distribution is then the convolution of the blocks' histograms.
    The search over lags multiplies its tail by the expected number of separate peaks.
    """
    levels = np.rint(capped_heights(profiles) * _LEVELS).astype(int)
    if not levels.any():
        return 1.0
    null = np.ones(1)
    for block in levels:
        null = np.convolve(null, np.bincount(block) / len(block))
    peak = levels.sum(axis=0).max()
    # Rice 1944: a Gaussian process crosses z upward σ'/σ·exp(−z²/2)/2π times in a step.
    spread = np.sqrt(levels.var(axis=1).sum())
    roughness = np.sqrt((np.diff(levels) ** 2).mean(axis=1).sum()) / spread
    z = (peak - levels.mean(axis=1).sum()) / spread
    searches = 1 + levels.shape[1] * roughness * z / np.sqrt(2 * np.pi)
    return float(min(1, null[peak:].sum() * min(searches, levels.shape[1])))


class FamilyTest:
    """The maximum statistic of Westfall and Young 1993, over all pairs and bands."""

    def __init__(self, n_surrogates: int) -> None:
        self._largest = np.zeros(n_surrogates + 1)

    def score(self, values: Floats) -> Floats:
        """Take in (1 + surrogates, ...), the data first, and return the data's standard scores."""
        spread = values.std(axis=0)
        varies = spread > 1e-5 * np.abs(values).max(axis=0)
        scores = (values - values.mean(axis=0)) / np.where(varies, spread, np.inf)
        self._largest = np.maximum(self._largest, scores.reshape(len(scores), -1).max(axis=1))
        return np.asarray(scores[0])

    def p_values(self, scores: Floats) -> Floats:
        """Give the share of the draws, the data's among them, in which any score was as high."""
        lower = np.searchsorted(np.sort(self._largest), scores - 1e-4)
        return (len(self._largest) - lower) / len(self._largest)


def shifted_p_values(profiles: Floats, n_surrogates: int, seed: int) -> Floats:
    """Test each pair, giving (signals, signals), from (blocks, predictor, target, lags).

    A surrogate delays one signal against the other by a random time in each block, wrapping round
    within the lags searched. It keeps each block's coupling, and loses only the common lag.
    """
    n_blocks, n, _, n_lags = profiles.shape
    shifts = np.random.default_rng(seed).integers(n_lags, size=(n_blocks, n_surrogates + 1))
    shifts[:, 0] = 0
    test, scores = FamilyTest(n_surrogates), np.zeros((n, n))
    for i, j in zip(*np.triu_indices(n, 1), strict=True):
        heights = capped_heights(profiles[:, i, j] + profiles[:, j, i, ::-1])
        rolled = sliding_window_view(np.tile(heights, 2), n_lags, axis=1)
        total = np.zeros((n_surrogates + 1, n_lags), np.float32)
        for block, shift in zip(rolled, shifts, strict=True):
            total += block[shift]
        scores[i, j] = scores[j, i] = test.score(total.max(axis=1).astype(float))
    return test.p_values(scores)
