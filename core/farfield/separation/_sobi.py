"""SOBI (Belouchrani 1997): diagonalize the covariances at many lags together."""

from collections.abc import Sequence

import numpy as np

from farfield._types import Floats, Progress, no_progress, part_of
from farfield.separation._jacobi import diagonalize
from farfield.separation._whitening import Rotation

# In samples. A short recording gets lags up to a third of its longest piece.
_MOST_LAGS = 100
# Samples that all lags pass over before the next ones are read.
_BLOCK = 4096


def lagged_covariances(
    white: Floats, pieces: Sequence[slice], progress: Progress = no_progress
) -> Floats:
    """Compute the time-lagged covariances of whitened (samples, size).

    (lags, size, size), symmetric, from lag 1 on. Both samples of a pair lie in one piece.
    """
    lags = min(_MOST_LAGS, -(-max(len(white[piece]) for piece in pieces) // 3))
    sums, counts = np.zeros((lags, white.shape[1], white.shape[1])), np.zeros(lags)
    for piece in pieces:
        part = white[piece]
        for start in range(0, len(part), _BLOCK):
            progress((piece.start + start) / len(white), "separating")
            for row in range(min(lags, len(part) - start - 1)):
                later = part[start + row + 1 :][:_BLOCK]
                sums[row] += later.T @ part[start : start + len(later)]
                counts[row] += len(later)
    return (sums + sums.transpose(0, 2, 1)) / (2 * np.maximum(counts, 1)[:, None, None])


def sobi(
    white: Floats,
    pieces: Sequence[slice],
    *,
    tolerance: float = 1e-4,
    max_iter: int = 500,
    progress: Progress = no_progress,
) -> Rotation:
    """Unmix whitened (samples, components) by SOBI (Belouchrani 1997).

    `pieces` are the gap-free stretches of samples. Each lag's covariance is weighted by its norm,
    so that lags at which only noise is left count little. `tolerance` and `max_iter` are those of
    `diagonalize`.
    """
    matrices = lagged_covariances(white, pieces, part_of(progress, 0, 0.3))
    matrices *= np.linalg.norm(matrices, axis=(1, 2), keepdims=True)
    return diagonalize(matrices, tolerance, max_iter, part_of(progress, 0.3, 1))
