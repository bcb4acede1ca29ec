"""Walsh's distribution-free test of one outlier (EPA QA/G-9S, section 4.4.6)."""

import numpy as np

from farfield._types import Bools, Floats


def _rank(n: int) -> int:
    return int(np.ceil(np.sqrt(2 * n)))


def walsh_level(n: int) -> float | None:
    """Return the strictest usual level for `n` values: 0.05 from 221 on, 0.1 from 61 on."""
    return next((1 / odds for odds in (20, 10) if _rank(n) > odds + 1), None)


def walsh_factor(n: int, alpha: float) -> float:
    """Compute how many times the spread of the tail an outlier must lie beyond the next value."""
    c, odds = _rank(n), 1 / alpha
    return float((1 + np.sqrt(odds * (c - odds) / (c - 1))) / (c - odds - 1))


def is_outlier(values: Floats, background: Floats, alpha: float) -> Bools:
    """Test values against their backgrounds with Walsh's test, each in the tail of its own sign.

    Parameters
    ----------
    values : array, shape (...)
        The suspected outliers.
    background : array, shape (..., samples)
        The other values of each sample, in the same unit.
    alpha : float
        The level. `walsh_level` gives the strictest that the sample's size allows.

    Returns
    -------
    array of bool, shape (...)
    """
    n = background.shape[-1] + 1
    ordered = np.sort(background * np.where(values < 0, -1, 1)[..., None], axis=-1)
    second, deep = ordered[..., -1], ordered[..., -_rank(n)]
    return np.abs(values) - second > walsh_factor(n, alpha) * (second - deep)
