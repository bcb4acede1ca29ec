"""Noisy time courses with sparse spikes, as ICA gives them."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import butter, sosfiltfilt

from farfield._types import Floats


def background(rng: np.random.Generator, n: int, n_samples: int, sfreq: float) -> Floats:
    """1/f noise of unit SD, from 1 to 70 Hz."""
    freqs = np.fft.rfftfreq(n_samples, 1 / sfreq)
    spectrum = np.fft.rfft(rng.standard_normal((n, n_samples))) / np.sqrt(np.maximum(freqs, 1))
    sos = butter(4, [1, 70], "bandpass", fs=sfreq, output="sos")
    noise = sosfiltfilt(sos, np.fft.irfft(spectrum, n_samples))
    return noise / noise.std(axis=1, keepdims=True)


def spike_train(times: Floats, sizes: Floats, n_samples: int, sfreq: float, width: float) -> Floats:
    """Gaussian spikes whose SD is `width` seconds, each with its slow wave."""
    train = np.zeros(n_samples)
    for time, size in zip(times, sizes, strict=True):
        at = np.arange(int((time - 0.1) * sfreq), int((time + 0.5) * sfreq))
        t = at / sfreq - time
        wave = 0.35 * np.exp(-0.5 * ((t - 0.13) / 0.06) ** 2)
        train[at] += size * (np.exp(-0.5 * (t / width) ** 2) - wave)
    return train


def network(
    rng: np.random.Generator,
    *,
    duration: float = 120,
    sfreq: float = 256,
    rate: float = 0.5,
    sizes: Sequence[float] = (6, 6, 6),
    lags: Sequence[float] = (0, 0.02, 0.04),
    together: float = 0.85,
    jitter: float = 0.003,
    leakage: float = 0,
    width: float = 0.012,
    independent: bool = False,
) -> Floats:
    """The first course leads. `sizes` are in background SD; polarities are random."""
    n, n_samples = len(sizes), int(duration * sfreq)
    courses = background(rng, n, n_samples, sfreq)
    times = rng.uniform(0.5, duration - 1, int(rate * duration))
    for row in range(n):
        own = times + lags[row]
        if independent:
            own = rng.uniform(0.5, duration - 1, len(times))
        elif row:
            own = (own + rng.normal(0, jitter, len(own)))[rng.random(len(own)) < together]
        heights = sizes[row] * rng.lognormal(0, 0.2, len(own))
        courses[row] += spike_train(own, heights, n_samples, sfreq, width)
    mixing = np.eye(n) + rng.uniform(-leakage, leakage, (n, n)) * (1 - np.eye(n))
    return rng.choice([-1, 1], (n, 1)) * (mixing @ courses)
