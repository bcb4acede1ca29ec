"""Tests of a mean against random signs, corrected by the maximum (Nichols and Holmes 2002)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farfield._types import Floats

FLIPS = 1999
_AT_ONCE = 100


@dataclass(frozen=True)
class FlipTest:
    observed: Floats
    """(tests,)."""
    null: Floats
    """(flips,): the largest statistic of each flip."""

    @property
    def p_values(self) -> Floats:
        """Family-wise, and never below 1 / (flips + 1)."""
        # Rounding must not set the unflipped data above a flip that equals them.
        reached = self.observed - 1e-4 * np.abs(self.observed)
        return (1 + np.sum(self.null[:, None] >= reached, axis=0)) / (1 + len(self.null))


def flip_test(
    statistic: Callable[[Floats], Floats], count: int, rng: np.random.Generator, alpha: float = 1.0
) -> FlipTest:
    """`statistic` takes (flips, count) signs to (flips, tests).

    Flipping stops as soon as no test can reach `alpha`.
    """
    observed, null = statistic(np.ones((1, count), np.float32))[0], np.empty(0)
    while len(null) < FLIPS and np.sum(null >= observed.max()) <= alpha * (FLIPS + 1):
        signs = rng.choice(np.array([-1, 1], np.float32), (min(_AT_ONCE, FLIPS - len(null)), count))
        null = np.r_[null, statistic(signs).max(axis=1)]
    return FlipTest(observed, null)
