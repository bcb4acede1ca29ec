"""The size of a signal's background, measured so that rare spikes and artefacts do not count."""

import numpy as np

from farfield._types import Floats

_MAD_OF_UNIT_GAUSSIAN = 0.6745


def robust_sd(values: Floats, *, centre: bool = False, floor: float = 0.0) -> Floats:
    """Estimate the SD of a Gaussian background from the median absolute deviation.

    Parameters
    ----------
    values : array, shape (..., n_samples)
        At least one sample.
    centre : bool
        Whether to subtract the median first. A band-passed signal does not need it.
    floor : float
        The least value returned, for a caller that divides by the SD of a flat signal.

    Returns
    -------
    array, shape (...)
        In the unit of `values`.
    """
    if centre:
        values = values - np.median(values, axis=-1, keepdims=True)
    # NumPy sorts several times faster than it finds a median.
    ordered, count = np.sort(np.abs(values)), values.shape[-1]
    median = ordered.take([(count - 1) // 2, count // 2], axis=-1).mean(axis=-1)
    return np.maximum(median / _MAD_OF_UNIT_GAUSSIAN, floor)


def robust_zscore(values: Floats, background: Floats) -> Floats:
    """Express `values` in robust SDs of `background`, counted from its median.

    Where over half of the background is constant, the plain SD of `values` is the unit.
    """
    sd = robust_sd(background.ravel(), centre=True) or values.std() or 1
    return (values - np.median(background)) / sd
