"""Rank, principal subspace and whitening."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar, qr

from farfield._types import Floats, Ints

_BLOCK = 4096
# Single precision and filtering leave about 1e-13 of the variance in an empty direction.
_EMPTY = 1e-10


@dataclass(frozen=True)
class Whitening:
    mean: Floats
    covariance: Floats
    scales: Floats
    """Each channel's unit of size, in which variances are compared."""
    rank: int
    matrix: Floats
    """(components, channels): takes centred data to unit covariance."""
    inverse: Floats
    """(channels, components)."""

    def apply(self, data: Floats, samples: Ints | None = None) -> Floats:
        """Whitened (samples, components) in single precision, of all samples or of those given."""
        samples = np.arange(data.shape[1]) if samples is None else samples
        white = np.empty((len(samples), len(self.matrix)), np.float32)
        for start in range(0, len(samples), _BLOCK):
            block = data[:, samples[start : start + _BLOCK]] - self.mean[:, None]
            white[start : start + _BLOCK] = block.T @ self.matrix.T
        return white


def moments(data: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance of (channels, samples), in double precision without a full copy."""
    mean = data.mean(axis=1, dtype=np.float64)
    total = np.zeros((len(data), len(data)))
    for start in range(0, data.shape[1], _BLOCK):
        block = data[:, start : start + _BLOCK] - mean[:, None]
        total += block @ block.T
    return mean, total / data.shape[1]


def find_rank(covariance: Floats, rounding: Floats | None = None) -> int:
    """Count the directions that hold more than `rounding`, the covariance of rounding errors."""
    floor = np.diag(_EMPTY * np.diag(covariance) + np.finfo(float).tiny)
    if rounding is not None:
        floor = floor + 2 * rounding
    scale = np.sqrt(np.diag(covariance) + np.diag(floor))
    return int(np.sum(np.linalg.eigvalsh((covariance - floor) / np.outer(scale, scale)) > 0))


def make_whitening(
    data: Floats,
    n_components: int | None = None,
    scales: Floats | None = None,
    rounding: Floats | None = None,
) -> Whitening:
    """Whiten within the leading principal components, turned as close to the channels as can be.

    At full rank this is ZCA. It starts ICA near its goal wherever local sources dominate.
    `scales` brings channels of different units to a common size first.
    """
    mean, covariance = moments(data)
    rank = find_rank(covariance, rounding)
    size = min(n_components or rank, rank)
    scales = np.ones(len(data)) if scales is None else scales
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    root, vectors = np.sqrt(values[::-1][:size]), vectors[:, ::-1][:, :size]
    if size == 0:
        return Whitening(mean, covariance, scales, 0, vectors.T, vectors)
    nearest = np.sort(qr(vectors.T, mode="r", pivoting=True)[1][:size])
    turn = polar(vectors[nearest])[0]
    matrix = turn @ (vectors / root).T / scales
    inverse = scales[:, None] * (vectors * root) @ turn.T
    return Whitening(mean, covariance, scales, rank, matrix, inverse)
