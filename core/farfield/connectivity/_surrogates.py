"""Significance from surrogates, corrected for the number of links tried."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from farfield._types import Floats
from farfield.connectivity._significance import capped_heights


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
        """The share of the draws, the data's among them, in which any score was as high."""
        lower = np.searchsorted(np.sort(self._largest), scores - 1e-4)
        return (len(self._largest) - lower) / len(self._largest)


def shifted_p_values(profiles: Floats, n_surrogates: int, seed: int) -> Floats:
    """(signals, signals), from `profiles` of (blocks, predictor, target, lags).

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
