"""Whether separate blocks of a recording agree on a lag."""

import numpy as np

from farfield._types import Floats


def capped_heights(profiles: Floats) -> Floats:
    """Each block from 0 to at most 1: one chance coincidence of spikes must not speak for all."""
    heights = profiles - profiles.min(axis=1, keepdims=True)
    spans = heights.max(axis=1)
    if not spans.any():
        return heights
    return heights / np.maximum(spans, np.quantile(spans[spans > 0], 0.75))[:, None]


def alignment_p_value(profiles: Floats) -> float:
    """The chance of so high a peak in the sum of `profiles`, which are (blocks, lags).

    Between independent signals no lag is special, so at any one lag each block gives a random draw
    from its own profile. The sum's distribution is then the convolution of the blocks' histograms.
    The search over lags multiplies its tail by the expected number of separate peaks.
    """
    levels = np.rint(capped_heights(profiles) * 64).astype(int)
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
