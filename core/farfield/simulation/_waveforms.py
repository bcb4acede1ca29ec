"""Time courses of spikes and of background activity."""

import numpy as np
from scipy import fft

from farfield._types import Floats

_SPIKE_PEAK_S = 0.025
_SPIKE_LENGTH_S = 0.7


def spike_shape(times_s: Floats) -> Floats:
    """A spike and slow wave as three gamma functions (after Grova 2006), peaking at 1 at time 0."""

    def gamma(start: float, k: float, theta: float) -> Floats:
        u = np.maximum(times_s + _SPIKE_PEAK_S - start, 0) / theta
        return (u / (k - 1)) ** (k - 1) * np.exp(k - 1 - u)

    return gamma(0, 6, 0.005) - 0.4 * gamma(0.02, 6, 0.01) + 0.25 * gamma(0.07, 5, 0.035)


def spike_train(
    peaks_s: Floats, heights: Floats, n_samples: int, sfreq_hz: float, stretch: float = 1.0
) -> Floats:
    """Spikes at the given times. `stretch` widens them from 25 ms at half height."""
    course = np.zeros(n_samples)
    for peak, height in zip(peaks_s, heights, strict=True):
        first = max(0, int((peak - stretch * _SPIKE_PEAK_S) * sfreq_hz))
        samples = np.arange(
            first, min(n_samples, first + int(stretch * _SPIKE_LENGTH_S * sfreq_hz))
        )
        course[samples] += height * spike_shape((samples / sfreq_hz - peak) / stretch)
    return course


def spike_times(duration_s: float, rate_hz: float, rng: np.random.Generator) -> Floats:
    """Irregular times, with a pause after each spike."""
    pause = min(0.4, 0.5 / rate_hz)
    gaps = pause + rng.exponential(1 / rate_hz - pause, int(3 * duration_s * rate_hz) + 10)
    times = np.cumsum(gaps)
    return times[times < duration_s - 1]


def coloured_noise(
    shape: tuple[int, int], sfreq_hz: float, exponent: float, rng: np.random.Generator
) -> Floats:
    """Gaussian rows of unit variance whose power falls as 1/f^exponent above 2 Hz."""
    frequency = fft.rfftfreq(shape[1], 1 / sfreq_hz)
    gain = (4 + frequency**2) ** (-exponent / 4) * (frequency > 0.3)
    spectrum = fft.rfft(rng.standard_normal(shape, np.float32)) * gain.astype(np.float32)
    noise: Floats = fft.irfft(spectrum, shape[1])
    return noise / noise.std()


def bursts(n_samples: int, sfreq_hz: float, rhythm_hz: float, rng: np.random.Generator) -> Floats:
    """A rhythm that waxes and wanes, of unit variance."""
    slow = coloured_noise((2, n_samples), sfreq_hz, 8, rng)
    phase = 2 * np.pi * rhythm_hz * np.arange(n_samples) / sfreq_hz + 0.5 * slow[0]
    course = np.exp(0.7 * slow[1]) * np.sin(phase)
    return course / course.std()
