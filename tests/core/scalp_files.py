"""Simulated scalp EEG, as files."""

from dataclasses import dataclass

import edfio
import numpy as np

from farfield.simulation._scalp import (
    ELECTRODES,
    Spiking,
    mesial_spikes,
    scalp_background,
    trigger_times,
)


@dataclass
class Scene:
    data: np.ndarray
    rate: float
    spiking: Spiking

    def edf(self, path, names=ELECTRODES, data=None, annotations=()):
        signals = [
            edfio.EdfSignal(row * 1e6, self.rate, label=name, physical_dimension="uV")
            for name, row in zip(names, self.data if data is None else data, strict=True)
        ]
        marks = [edfio.EdfAnnotation(onset, None, text) for onset, text in annotations]
        edfio.Edf(signals, annotations=marks or None).write(path)
        return path

    def events(self, path, count=None):
        rows = [f"{onset:.4f},0,spike\n" for onset in self.spiking.peaks_s[:count]]
        path.write_text("".join(["onset,duration,trial_type\n", *rows]))
        return path


def scene(amplitude_sd, count=30, duration_s=50, rate=128, seed=0):
    rng = np.random.default_rng(seed)
    background = scalp_background(ELECTRODES, duration_s, rate, rng)
    peaks_s = trigger_times(count, duration_s, rng)
    spiking = mesial_spikes(ELECTRODES, background, rate, peaks_s, amplitude_sd, rng)
    return Scene(background + np.outer(spiking.values, spiking.course), rate, spiking)
