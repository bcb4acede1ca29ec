"""Rank, principal subspace and whitening, and the rotation that is then left to find."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import polar, qr

from farfield._threads import threads
from farfield._types import Floats, Ints

# Samples that are converted to double precision at once, which spares a full copy.
_BLOCK = 1024
# Sums are split this many ways on any machine, so rounding does not depend on its cores.
_STREAMS = 4
# Single precision and filtering leave about 1e-13 of the variance in an empty direction.
_EMPTY = 1e-10
# The rounding noise is only an estimate, so a direction must hold this many times its variance.
_ROUNDING_MARGIN = 2


@dataclass(frozen=True)
class Whitening:
    """The whitener of some data, with their mean (channels,) and covariance."""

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
        """Whiten (channels, samples), or the given samples, to float32 (samples, components)."""
        count = data.shape[1] if samples is None else len(samples)
        white = np.empty((count, len(self.matrix)), np.float32)
        transform(self.matrix, self.mean, data, white.T, samples)
        return white


@dataclass(frozen=True)
class Rotation:
    """What every separation method returns."""

    unmixing: Floats
    """(components, components): from whitened data to sources of any scale and order."""
    converged: bool
    n_iter: int


def transform(
    matrix: Floats, mean: Floats, data: Floats, out: Floats, samples: Ints | None = None
) -> None:
    """Put `matrix @ (data - mean)` in `out`, which may be rows of `data` itself."""

    def fill(start: int) -> None:
        part = slice(start, start + _BLOCK)
        block = data[:, part] if samples is None else data[:, samples[part]]
        block = block - mean[:, None]
        out[:, part] = matrix @ block if out.flags.c_contiguous else (block.T @ matrix.T).T

    with threads() as spread:
        spread(fill, range(0, out.shape[1], _BLOCK))


def moments(data: Floats) -> tuple[Floats, Floats]:
    """Compute the mean and covariance of (channels, samples), in float64 without a full copy."""
    mean = data.mean(axis=1, dtype=np.float64)

    def products(stream: Floats) -> Floats:
        total = np.zeros((len(data), len(data)))
        for start in range(0, stream.shape[1], _BLOCK):
            block = stream[:, start : start + _BLOCK] - mean[:, None]
            total += block @ block.T
        return total

    with threads() as spread:
        totals = spread(products, np.array_split(data, _STREAMS, axis=1))
    return mean, np.sum(totals, axis=0) / data.shape[1]


def find_rank(covariance: Floats, rounding: Floats | None = None) -> int:
    """Count the directions that hold more than `rounding`, the covariance of rounding errors."""
    floor = np.diag(_EMPTY * np.diag(covariance) + np.finfo(float).tiny)
    if rounding is not None:
        floor = floor + _ROUNDING_MARGIN * rounding
    scale = np.sqrt(np.diag(covariance) + np.diag(floor))
    return int(np.sum(np.linalg.eigvalsh((covariance - floor) / np.outer(scale, scale)) > 0))


def make_whitening(
    data: Floats,
    n_components: int | None = None,
    scales: Floats | None = None,
    rounding: Floats | None = None,
) -> Whitening:
    """Make the whitener of `data`, within its leading principal components.

    Parameters
    ----------
    data : array, shape (channels, samples)
        In SI units.
    n_components : int, optional
        Capped at the rank, which is the default.
    scales : array, shape (channels,), optional
        Divides each channel before the PCA, so that channels of different units count alike.
    rounding : array, shape (channels, channels), optional
        The covariance of the file's quantization noise, which does not count towards the rank.

    Returns
    -------
    Whitening
        See `whitening_of` for its orientation.
    """
    return whitening_of(*moments(data), n_components, scales, rounding)


def whitening_of(
    mean: Floats,
    covariance: Floats,
    n_components: int | None = None,
    scales: Floats | None = None,
    rounding: Floats | None = None,
) -> Whitening:
    """Make a whitener from a mean and a covariance; the other arguments are `make_whitening`'s.

    It is turned as close to the channels as can be, so at full rank it is ZCA. That starts ICA
    near its goal wherever local sources dominate.
    """
    rank = find_rank(covariance, rounding)
    size = min(n_components or rank, rank)
    scales = np.ones(len(mean)) if scales is None else scales
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    root, vectors = np.sqrt(values[::-1][:size]), vectors[:, ::-1][:, :size]
    if size == 0:
        return Whitening(mean, covariance, scales, 0, vectors.T, vectors)
    nearest = np.sort(qr(vectors.T, mode="r", pivoting=True)[1][:size])
    turn = polar(vectors[nearest])[0]
    matrix = turn @ (vectors / root).T / scales
    inverse = scales[:, None] * (vectors * root) @ turn.T
    return Whitening(mean, covariance, scales, rank, matrix, inverse)
