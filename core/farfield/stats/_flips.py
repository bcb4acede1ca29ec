"""Tests of a mean against random signs, corrected by the maximum (Nichols and Holmes 2002)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farfield._types import Floats

# With the unflipped data these make 2,000, so p-values are multiples of 0.0005.
FLIPS = 1999
# Flips between two checks for an early stop.
_AT_ONCE = 100
# Relative. Rounding must not set the unflipped data above a flip that equals them.
_TIE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class FlipTest:
    """Observed statistics, and the null distribution of their maximum."""

    observed: Floats
    """(tests,)."""
    null: Floats
    """(flips,): the largest statistic of each flip."""

    @property
    def p_values(self) -> Floats:
        """(tests,): family-wise p-values, never below 1 / (flips + 1)."""
        reached = self.observed - _TIE_TOLERANCE * np.abs(self.observed)
        return (1 + np.sum(self.null[:, None] >= reached, axis=0)) / (1 + len(self.null))


def flip_test(
    statistic: Callable[[Floats], Floats], count: int, rng: np.random.Generator, alpha: float = 1.0
) -> FlipTest:
    """Run a sign-flip permutation test with the maximum statistic (Nichols and Holmes 2002).

    Parameters
    ----------
    statistic : callable
        Takes signs of shape (flips, count) to statistics of shape (flips, tests). Larger values
        speak against the null hypothesis.
    count : int
        The number of observations, such as trials, whose signs are flipped.
    rng : numpy.random.Generator
        Draws the signs.
    alpha : float
        Flipping stops as soon as no test can reach this level. The default never stops early.

    Returns
    -------
    FlipTest
        The statistics and their family-wise p-values.
    """
    observed, null = statistic(np.ones((1, count), np.float32))[0], np.empty(0)
    while len(null) < FLIPS and np.sum(null >= observed.max()) <= alpha * (FLIPS + 1):
        signs = rng.choice(np.array([-1, 1], np.float32), (min(_AT_ONCE, FLIPS - len(null)), count))
        null = np.r_[null, statistic(signs).max(axis=1)]
    return FlipTest(observed, null)
