"""Measure a source's map, with its noise, from the data around its spikes."""

import numpy as np
from scipy.linalg import toeplitz

from farfield._types import Floats, Ints
from farfield.localization._measured import MOST_BLOCKS, in_blocks
from farfield.preprocessing._epochs import (
    centred_offsets,
    cut_epochs,
    epoch_indices,
)

_AROUND_S = 0.07  # on each side of a peak: the length of the longest spike
_MOST_PATTERNS = 4
_FAINTEST_PATTERN = 0.12  # of the first pattern's singular value
_ABOVE_NOISE = 1.25  # a margin over the largest singular value that a mean of noise has
_AUTOCORRELATION_SAMPLES = 30_000  # bounds the time taken
_LEAST_EIGENVALUE = 0.02  # of the largest; the filter has emptied the directions below it
_MOST_NEAR_EVENTS = 0.6  # of the samples; beyond it, too few are left for a covariance


def _lag_whitener(white: Floats, half: int) -> Floats:
    """Make the (directions, lags) that leave the background independent from lag to lag."""
    head = white[:_AUTOCORRELATION_SAMPLES]
    auto = [np.vdot(head[k:], head[: len(head) - k]) / head.size for k in range(2 * half + 1)]
    values, vectors = np.linalg.eigh(toeplitz(auto))
    kept = values > _LEAST_EIGENVALUE * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def locked_patterns(white: Floats, samples: Ints, sfreq_hz: float) -> Floats:
    """Average whitened (samples, dimensions) around events, as (blocks, patterns, dimensions).

    The mean is reduced to the patterns that stand above its noise. The first is their mixture at
    the events themselves, and the rest span what else happens just before and after.
    """
    half = max(1, int(_AROUND_S * sfreq_hz))
    whitener, offsets = _lag_whitener(white, half), centred_offsets(half)
    parts = np.array_split(samples, min(MOST_BLOCKS, len(samples)))
    blocks = np.array(
        [cut_epochs(white, part, offsets, axis=0).sum(axis=0) for part in parts], float
    )
    blocks *= len(parts) / len(samples)
    mean = blocks.mean(axis=0)
    lags, sizes, patterns = np.linalg.svd(whitener @ mean, full_matrices=False)
    noise = (np.sqrt(len(whitener)) + np.sqrt(white.shape[1])) / np.sqrt(len(samples))
    clear = int(np.sum(sizes > max(_ABOVE_NOISE * noise, _FAINTEST_PATTERN * sizes[0])))
    count = min(max(clear, 1), _MOST_PATTERNS)
    at_peak = patterns[:count] @ mean[half] / sizes[:count]
    turn = np.linalg.qr(np.c_[at_peak, np.eye(count)])[0]
    turn[:, 0] *= np.sign(turn[:, 0] @ at_peak)
    return np.einsum("lp,bld->bpd", whitener.T @ lags[:, :count] @ turn, blocks)


def covariance_between(white: Floats, samples: Ints, sfreq_hz: float) -> Floats:
    """Compute the covariance of whitened data away from events, or of all if they leave little."""
    half = int(_AROUND_S * sfreq_hz)
    near = np.unique(epoch_indices(samples, centred_offsets(half), len(white)))
    whole, share = np.eye(white.shape[1]), len(near) / len(white)
    if share > _MOST_NEAR_EVENTS:
        return whole
    during = white[near].astype(float)
    return 0.99 * (whole - during.T @ during / len(white)) / (1 - share) + 0.01 * whole


def regressed_patterns(courses: Floats) -> Floats:
    """Regress all courses on each one, block by block, as (sources, blocks, 1, sources)."""
    parts = np.array_split(courses, MOST_BLOCKS, axis=1)
    products = in_blocks(np.array([part @ part.T for part in parts], float))
    mean = products.mean(axis=0)
    power = np.diag(mean)
    # A block scatters about its share of the component's own unit pattern.
    share = np.einsum("bii->bi", products) / power
    scatter = (products - share[..., None] * mean) / power[:, None]
    return (np.eye(len(courses)) + scatter).transpose(1, 0, 2)[:, :, None]
