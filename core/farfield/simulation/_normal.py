"""Time courses that look like spikes and are not: normal rhythms, the heartbeat, and artefacts."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import signal

from farfield._types import Floats
from farfield.simulation._waveforms import coloured_noise

Rhythm = Literal["alpha", "mu", "spindles", "slow_waves"]

# Each rhythm's range of frequency (Hz), length of a burst (s), and the share of its second
# harmonic. The harmonic makes the crests of one side sharp, as in the arches of mu.
_RHYTHMS: dict[Rhythm, tuple[tuple[float, float], tuple[float, float], float]] = {
    "alpha": ((8, 12), (0.6, 3), 0.1),
    "mu": ((8, 11), (0.5, 2.5), 0.45),
    "spindles": ((11, 15), (0.5, 1.5), 0.05),
    "slow_waves": ((0.8, 2), (1, 2.5), 0.3),
}
# The Q, R, S and T waves: latency (s), SD (s) and height.
_HEARTBEAT = ((-0.025, 0.008, -0.15), (0, 0.011, 1), (0.028, 0.009, -0.25), (0.25, 0.04, 0.25))


def _bumps(times_s: Floats, at_s: Floats, waves: Sequence[tuple[float, float, float]]) -> Floats:
    since = times_s - at_s[np.searchsorted((at_s[1:] + at_s[:-1]) / 2, times_s)]
    return np.sum([h * np.exp(-0.5 * ((since - t) / w) ** 2) for t, w, h in waves], axis=0)


def heartbeat(n_samples: int, sfreq_hz: float, rng: np.random.Generator) -> Floats:
    """An ECG of 55 to 86 beats a minute, whose R waves peak at 1."""
    beats_s = np.cumsum(rng.normal(rng.uniform(0.7, 1.1), 0.04, int(2 * n_samples / sfreq_hz)))
    return _bumps(np.arange(n_samples) / sfreq_hz, beats_s, _HEARTBEAT)


def blinks(n_samples: int, sfreq_hz: float, rng: np.random.Generator) -> Floats:
    """A blink every 1.5 to 7 s, peaking at 1."""
    blinks_s = np.cumsum(rng.uniform(1.5, 7, int(n_samples / sfreq_hz)))
    return _bumps(np.arange(n_samples) / sfreq_hz, blinks_s, [(0, 0.06, 1)])


def _episodes(
    n_samples: int, sfreq_hz: float, lengths_s: tuple[float, float], rng: np.random.Generator
) -> Floats:
    """An envelope that swells to about 1 every few seconds."""
    envelope, start = np.zeros(n_samples), 0
    while (start := start + int(rng.uniform(1, 6) * sfreq_hz)) < n_samples:
        swell = rng.lognormal(0, 0.25) * np.hanning(int(rng.uniform(*lengths_s) * sfreq_hz))
        envelope[start : start + len(swell)] = swell[: n_samples - start]
        start += len(swell)
    return envelope


def rhythm(name: Rhythm, n_samples: int, sfreq_hz: float, rng: np.random.Generator) -> Floats:
    """Bursts of a normal rhythm, whose crests reach about 1."""
    band_hz, lengths_s, harmonic = _RHYTHMS[name]
    drift = 0.5 * coloured_noise((1, n_samples), sfreq_hz, 8, rng)[0]
    phase = 2 * np.pi * rng.uniform(*band_hz) * np.arange(n_samples) / sfreq_hz + drift
    wave = (np.cos(phase) + harmonic * np.cos(2 * phase)) / (1 + harmonic)
    return _episodes(n_samples, sfreq_hz, lengths_s, rng) * wave


def muscle(n_samples: int, sfreq_hz: float, rng: np.random.Generator) -> Floats:
    """Twitches of noise above 20 Hz, which peak at about 1."""
    high_pass = signal.butter(2, 20, "highpass", fs=sfreq_hz, output="sos")
    noise = signal.sosfilt(high_pass, rng.standard_normal(n_samples))
    return _episodes(n_samples, sfreq_hz, (0.15, 1), rng) * noise / 2


def pops(n_samples: int, sfreq_hz: float, rng: np.random.Generator) -> Floats:
    """Steps of about 1, each within a sample, that decay as an electrode recovers."""
    steps = np.zeros(n_samples)
    at = rng.integers(n_samples, size=1 + int(rng.uniform(0.1, 0.5) * n_samples / sfreq_hz))
    steps[at] = rng.lognormal(0, 0.3, len(at))
    decay_s = np.exp(rng.uniform(np.log(0.01), np.log(0.4)))
    return signal.lfilter([1], [1, -np.exp(-1 / (decay_s * sfreq_hz))], steps)
