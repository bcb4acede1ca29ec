"""The local false discovery rate (Efron 2004), from a histogram."""

import numpy as np
from scipy import stats

from farfield._types import Floats

# Scores farther out share the last bin, so that one huge value cannot blow up the histogram.
_MOST_BINS = 2000
# Scott's rule for the width of a bin: this many SDs over the cube root of the count.
_SCOTT_FACTOR = 3.5
# A triangular kernel over five bins.
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9


def lfdr_threshold(scores: Floats, level: float) -> float:
    """Find the threshold at which the local false discovery rate falls below `level` (Efron 2004).

    The test is two-sided, and a normal null is fitted to the scores' own middle. It controls no
    family-wise rate: pure noise often yields a finite threshold.

    Parameters
    ----------
    scores : array of any shape
        Centred on zero under the null hypothesis.
    level : float
        The share of the scores at the threshold that the null may account for.

    Returns
    -------
    float
        An absolute value in the scores' unit, or infinity if none reaches the level.
    """
    sizes = np.abs(scores).ravel()
    quartile = np.median(sizes)
    if quartile == 0:
        return np.inf
    # The mirrored scores have quartiles ±q, so 1.5 interquartile ranges beyond them is 4q.
    null_sd = np.sqrt(np.mean(sizes[sizes <= 4 * quartile] ** 2))
    width = _SCOTT_FACTOR * null_sd / np.cbrt(2 * len(sizes))
    counts = np.bincount(np.minimum(sizes / width, _MOST_BINS).astype(int))
    density = np.convolve(np.r_[counts[::-1], counts], _SMOOTHING)[len(counts) + 2 : -2]
    null = stats.norm.pdf((np.arange(len(counts)) + 0.5) * width / null_sd)
    rare = np.flatnonzero(null * density.max() / null[0] < level * density)
    return float(rare[0] * width) if len(rare) else np.inf
