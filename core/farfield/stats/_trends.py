"""Straight lines through a curve: their slopes, and where one gives way to another."""

from dataclasses import dataclass

import numpy as np

from farfield._types import Floats

# One more than the parameters of two lines and their changepoint.
FEWEST_FOR_CHANGEPOINT = 6


@dataclass(frozen=True)
class Changepoint:
    """Two lines fitted to a curve, and the BIC of one line and of two."""

    index: int
    """The first value of the second section."""
    fitted: Floats
    bic_one: float
    bic_two: float
    """Lower than `bic_one` when two sections describe the curve better."""


def slope(x: Floats, y: Floats) -> float | None:
    """Return the least-squares slope of y on x, or `None` without two different x."""
    if len(x) < 2 or np.ptp(x) == 0:
        return None
    centred = x - x.mean()
    return float(centred @ y / (centred @ centred))


def _line(values: Floats) -> Floats:
    index = np.arange(len(values)) - (len(values) - 1) / 2
    return values.mean() + index * (slope(index, values) or 0.0)


def _bic(values: Floats, fitted: Floats, n_parameters: int) -> float:
    """Compute the Bayesian information criterion for normal residuals (Schwarz 1978)."""
    variance = max(float(np.mean((values - fitted) ** 2)), 1e-20)
    return float(len(values) * np.log(variance) + n_parameters * np.log(len(values)))


def find_changepoint(values: Floats) -> Changepoint:
    """Find the split of `values` (n,) at which two separate lines fit best.

    Each line is fitted against the index, to at least two values.
    """
    splits = range(2, len(values) - 1)
    fits = np.array([np.r_[_line(values[:k]), _line(values[k:])] for k in splits])
    best = int(np.sum((fits - values) ** 2, axis=1).argmin())
    return Changepoint(
        splits[best], fits[best], _bic(values, _line(values), 2), _bic(values, fits[best], 5)
    )
