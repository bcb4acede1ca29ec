"""Spikes whose shape changes from one to the next: cut from a real signal, or drawn."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from farfield._types import Floats, Ints
from farfield.preprocessing._epochs import cut_epochs
from farfield.simulation._waveforms import spike_shape

ShapeName = Literal["spike", "sharp_wave", "polyspike"]

# A shape lasts from the first wave of a polyspike to the end of the slow wave.
_BEFORE_S, _AFTER_S = 0.25, 0.6
_DRAWN_HZ = 1000.0
_DRAWN_SHAPES = 24


@dataclass(frozen=True)
class SpikeShapes:
    """A stock of spikes of one focus. The typical one has a peak of 1."""

    waves: Floats
    """(shapes, samples), from `_BEFORE_S` before the peak."""
    sfreq_hz: float

    def train(
        self,
        peaks_s: Floats,
        heights: Floats,
        n_samples: int,
        sfreq_hz: float,
        rng: np.random.Generator,
    ) -> Floats:
        """A time course with one of the shapes, taken at random, at each of `peaks_s`."""
        waves = self.waves
        if sfreq_hz < self.sfreq_hz:  # as an amplifier would, against aliasing
            low_pass = signal.butter(6, 0.4 * sfreq_hz, fs=self.sfreq_hz, output="sos")
            waves = signal.sosfiltfilt(low_pass, waves)
        times_s = np.arange(waves.shape[1]) / self.sfreq_hz - _BEFORE_S
        curves = [CubicSpline(times_s, wave) for wave in waves]
        course = np.zeros(n_samples)
        for peak_s, height in zip(peaks_s, heights, strict=True):
            first, stop = np.ceil((peak_s + times_s[[0, -1]]) * sfreq_hz).astype(int)
            samples = np.arange(max(first, 0), min(stop, n_samples))
            curve = curves[rng.integers(len(curves))]
            course[samples] += height * curve(samples / sfreq_hz - peak_s)
        return course


def cut_shapes(course: Floats, peaks: Ints, sfreq_hz: float) -> SpikeShapes:
    """Cut a real signal around `peaks`, and taper each stretch to zero at both ends."""
    before, after = round(_BEFORE_S * sfreq_hz), round(_AFTER_S * sfreq_hz)
    peaks = peaks[(peaks >= before) & (peaks + after < len(course))]
    waves = cut_epochs(course, peaks, np.arange(-before, after + 1)).astype(float)
    waves -= np.median(waves[:, : before // 2], axis=1, keepdims=True)
    waves *= np.interp(
        np.arange(waves.shape[1]), np.array([0, 0.15, 0.65, 1]) * (before + after), [0, 1, 1, 0]
    )
    return SpikeShapes(waves / np.median(np.abs(waves).max(axis=1)), sfreq_hz)


def drawn_shapes(name: ShapeName, rng: np.random.Generator) -> SpikeShapes:
    """Draw spikes about 25 ms wide at half height, sharp waves of 70 ms, or runs of 2 to 5."""
    times_s = np.arange(-_BEFORE_S, _AFTER_S, 1 / _DRAWN_HZ)

    def draw() -> Floats:
        if name != "polyspike":
            return spike_shape(
                times_s / rng.uniform(*((0.8, 1.3) if name == "spike" else (2.2, 3.4)))
            )
        lags_s = np.cumsum(rng.uniform(0.035, 0.08, rng.integers(2, 6)))
        return np.sum(
            [
                rng.uniform(0.5, 1) * spike_shape((times_s - lag_s) / rng.uniform(0.5, 0.9))
                for lag_s in lags_s - lags_s[len(lags_s) // 2]
            ],
            axis=0,
        )

    waves = np.array([draw() for _ in range(_DRAWN_SHAPES)])
    waves *= np.clip((times_s[-1] - times_s) / 0.2, 0, 1)
    return SpikeShapes(waves / np.median(np.abs(waves).max(axis=1)), _DRAWN_HZ)
