"""SEEG of responses to repeated stimuli, for a given implantation."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from farfield._types import Floats
from farfield.forward._head import HeadModel
from farfield.simulation._seeg import Patch, Scene, Simulated, add_nuisances, background, patch_map

_INTERVAL_S = (0.83, 1.23)


@dataclass(frozen=True)
class Pulse:
    """A Gaussian pulse, `patch.delay_s` after each stimulus."""

    patch: Patch
    width_s: float = 0.02
    """The Gaussian's SD. That of its spectrum is then 8 Hz."""
    carrier_hz: float = 0.0
    """Above 0, the Gaussian is the envelope of a wave."""

    def wave(self, times_s: Floats) -> Floats:
        lag = times_s - self.patch.delay_s
        return np.exp(-0.5 * (lag / self.width_s) ** 2) * np.cos(2 * np.pi * self.carrier_hz * lag)


def stimulus_times(duration_s: float, rng: np.random.Generator) -> Floats:
    """Draw one stimulus every 1.03 ± 0.2 s, as in López-Madrona 2023."""
    times_s = 0.5 + np.cumsum(rng.uniform(*_INTERVAL_S, int(duration_s / _INTERVAL_S[0])))
    return times_s[times_s < duration_s - 1.5]


def simulate_evoked(
    head: HeadModel, contacts: Floats, pulses: Sequence[Pulse], scene: Scene, seed: int
) -> tuple[Simulated, Floats]:
    """Simulate SEEG that responds to stimuli, and give the stimuli's times in seconds.

    `contacts` (contacts, 3) are where the electrodes truly are, in metres.
    """
    rng = np.random.default_rng(seed)
    data, onsets_s = background(head, contacts, scene, rng), stimulus_times(scene.duration_s, rng)
    spread, times_s = data.std(axis=1), np.arange(data.shape[1]) / scene.sfreq_hz
    courses = np.zeros((len(pulses), len(times_s)))
    for course, pulse in zip(courses, pulses, strict=True):
        for onset_s in onsets_s + scene.jitter_s * rng.standard_normal(len(onsets_s)):
            near = slice(*np.searchsorted(times_s, [onset_s - 1, onset_s + 2]))
            course[near] += rng.lognormal(0, 0.2) * pulse.wave(times_s[near] - onset_s)
        column = patch_map(head, contacts, pulse.patch, rng)
        best = np.abs(column).argmax()
        column *= pulse.patch.amplitude_sd * spread[best] / abs(column[best])
        data += np.outer(column.astype(np.float32), course.astype(np.float32))
    add_nuisances(data, scene, rng)
    peaks_s = tuple(onsets_s + pulse.patch.delay_s for pulse in pulses)
    return Simulated(data, courses, peaks_s), onsets_s


def write_events(path: Path, onsets_s: Floats) -> Path:
    rows = [f"{onset_s:.4f}\t0\ttone" for onset_s in onsets_s]
    path.write_text("\n".join(["onset\tduration\ttrial_type", *rows, ""]), encoding="utf-8")
    return path
