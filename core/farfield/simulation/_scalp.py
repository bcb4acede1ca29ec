"""Scalp EEG with a mesial temporal source, through the four shells of MNE's sphere."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np

from farfield._types import Floats
from farfield.simulation._waveforms import bursts, coloured_noise, spike_train

ELECTRODES = ("Fp1", "Fp2", "Fz", "C3", "C4", "Pz", "Oz", "FT9", "FT10", "T7", "T8", "P7", "P8")
_CENTRE = np.array([0.0, 0.015, 0.04])
_MESIAL = np.array([-0.03, 0.012, -0.035])
"""The left mesial source, in metres from the sphere's centre."""
_BACKGROUND_V = 20e-6
_N_CORTICAL, _N_MESIAL = 300, 20


@dataclass(frozen=True)
class Spiking:
    peaks_s: Floats
    heights: Floats
    """Each spike's size, about 1."""
    course: Floats
    values: Floats
    """The map of a spike of height 1."""


@cache
def _gains(names: tuple[str, ...]) -> Floats:
    """Compute average-referenced gains (electrodes, dipoles, 3): cortical, then left mesial."""
    rng = np.random.default_rng(0)
    outward = rng.standard_normal((_N_CORTICAL, 3))
    outward[:, 2] = np.abs(outward[:, 2] + 0.7) - 0.7
    outward /= np.linalg.norm(outward, axis=1, keepdims=True)
    cortical = outward * rng.uniform(0.05, 0.075, (_N_CORTICAL, 1))
    places = _CENTRE + np.vstack([cortical, _MESIAL + rng.uniform(-0.006, 0.006, (_N_MESIAL, 3))])
    info = mne.create_info(list(names), 512, "eeg").set_montage("colin27_1005", match_case=False)
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": places, "nn": np.ones_like(places)})
        forward = mne.make_forward_solution(
            info, None, space, mne.make_sphere_model(_CENTRE, 0.095)
        )
    gains = forward["sol"]["data"].reshape(len(names), len(places), 3)
    return gains - gains.mean(axis=0)


def scalp_background(
    names: tuple[str, ...], duration_s: float, sfreq_hz: float, rng: np.random.Generator
) -> Floats:
    """Simulate 1/f activity all over the cortex, posterior alpha, and the amplifier's noise."""
    shape = (len(names), round(duration_s * sfreq_hz))
    gains = _gains(names)[:, :_N_CORTICAL].reshape(len(names), -1)
    gains = gains * rng.lognormal(0, 0.5, gains.shape[1])
    axes, sizes, _ = np.linalg.svd(gains, full_matrices=False)
    data = axes * sizes @ coloured_noise(shape, sfreq_hz, rng.uniform(1, 2), rng)
    data /= data.std()
    posterior = np.array([name.upper().startswith(("O", "P")) for name in names])
    alpha = bursts(shape[1], sfreq_hz, rng.uniform(9, 11), rng)
    data += np.outer(0.7 * (posterior - posterior.mean()), alpha) + 0.1 * rng.standard_normal(shape)
    return data * _BACKGROUND_V / data.std()


def mesial_spikes(
    names: tuple[str, ...],
    background: Floats,
    sfreq_hz: float,
    peaks_s: Floats,
    amplitude_sd: float,
    rng: np.random.Generator,
) -> Spiking:
    """Simulate left spikes that reach `amplitude_sd` of the background on their best electrode."""
    moment = np.array([0.6, -0.2, 0.75]) + 0.15 * rng.standard_normal(3)
    values = _gains(names)[:, _N_CORTICAL + rng.integers(_N_MESIAL)] @ moment
    best = np.abs(values).argmax()
    heights = rng.lognormal(-(0.3**2) / 2, 0.3, len(peaks_s))
    course = spike_train(peaks_s, heights, background.shape[1], sfreq_hz, rng.uniform(0.8, 1.6))
    size = amplitude_sd * background[best].std() / abs(values[best])
    return Spiking(peaks_s, heights, course, values * size)


def trigger_times(count: int, duration_s: float, rng: np.random.Generator) -> Floats:
    """Draw irregular times, at least half of their mean interval apart."""
    ends = np.cumsum(1 + rng.exponential(1, count + 1))
    return 1 + (duration_s - 2) * ends[:-1] / ends[-1]


def depth_shaft(spiking: Spiking, sfreq_hz: float, rng: np.random.Generator, at: int = 1) -> Floats:
    """Simulate ten contacts from the tip outward, with spikes of 700 µV on row `at`."""
    profile = 700e-6 / (1 + (np.arange(10) - at) ** 2) ** 1.5
    noise = 30e-6 * coloured_noise((10, len(spiking.course)), sfreq_hz, 2, rng)
    return noise - np.outer(profile, spiking.course)
