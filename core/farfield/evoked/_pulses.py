"""A dictionary of Gaussian pulses, and the test of whether any of them is in the trials' mean."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from farfield._types import Floats, Ints
from farfield.evoked._epochs import Trials
from farfield.stats._flips import FlipTest, flip_test

_WIDTHS_S = (0.003, 0.006, 0.01, 0.016, 0.026, 0.042, 0.068)
"""The pulses' SD. Each is 1.6 to 2 times the one before."""
_MOST_PER_WIDTH = 200
_HIGHEST_HZ = 120.0
"""The cosine basis of a trial ends here."""
_FAINTEST_POWER = 1e-3
"""A floor under the spectrum, as a share of its peak, which bounds the whitener's gain."""


@dataclass(frozen=True)
class Pulses:
    whitener: Floats
    """(terms, times): makes the background independent, and of one size, from term to term."""
    inverse: Floats
    """(times, terms)."""
    shapes: Floats
    """(pulses, terms), of unit length."""
    widths: Ints
    """Each pulse's place in the list of widths."""


def make_pulses(blocks: Floats, trials: Trials) -> Pulses:
    """Learn the background's spectrum from whitened (blocks, dimensions, times)."""
    times_s, count = trials.times_s, len(trials.offsets)
    terms = min(count, int(2 * _HIGHEST_HZ * count / trials.sfreq_hz) + 2)
    cosines = fft.idct(np.eye(terms, count), norm="ortho")
    power = np.mean(fft.dct(blocks, norm="ortho")[..., :terms] ** 2, axis=(0, 1), dtype=float)
    # What a filter took from the background it took from the response too, so holes are filled.
    power = np.maximum(np.maximum.accumulate(power[::-1])[::-1], _FAINTEST_POWER * power.max())
    whitener = cosines / np.sqrt(power)[:, None]
    groups = []
    for width in _WIDTHS_S:
        step = max(round(width * trials.sfreq_hz), -(-count // _MOST_PER_WIDTH))
        if width * trials.sfreq_hz > 1 or width == _WIDTHS_S[-1]:
            groups.append(np.exp(-0.5 * ((times_s - times_s[::step, None]) / width) ** 2))
    shapes = np.vstack(groups) @ whitener.T
    return Pulses(
        whitener,
        cosines.T * np.sqrt(power),
        shapes / np.linalg.norm(shapes, axis=1, keepdims=True),
        np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
    )


def shrunk(covariance: Floats, count: float) -> Floats:
    """Shrink a covariance of whitened signals, learnt from `count` values, toward the identity."""
    size = len(covariance)
    share = size / (size + count)
    return (1 - share) * covariance + share * np.trace(covariance) / size * np.eye(size)


def _sphered(sizes: Floats) -> Floats:
    """Whiten (pulses, blocks, dimensions) of one width, whose background has maps of its own."""
    flat = sizes.reshape(-1, sizes.shape[2])
    values, vectors = np.linalg.eigh(shrunk((flat.T @ flat).astype(float), len(flat) / 3))
    return (flat @ (vectors / np.sqrt(values)).astype(np.float32)).reshape(sizes.shape)


def pulse_test(sizes: Floats, widths: Ints, alpha: float, rng: np.random.Generator) -> FlipTest:
    """Test the energy of each pulse's mean map against random signs of the blocks.

    `sizes` is (pulses, blocks, dimensions). Nothing here depends on the blocks' signs but the mean,
    so the test is exact.
    """
    white = np.concatenate([_sphered(sizes[widths == width]) for width in np.unique(widths)])
    count = white.shape[1]
    first, second = np.triu_indices(count, 1)
    products = (white @ white.transpose(0, 2, 1))[:, first, second]
    products /= np.linalg.norm(products, axis=1, keepdims=True) + np.finfo(np.float32).tiny
    return flip_test(
        lambda signs: (signs[:, first] * signs[:, second]) @ products.T, count, rng, alpha
    )
