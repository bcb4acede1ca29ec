"""Three spiking sources, recorded at once by sensors and by SEEG, each on its own clock."""

from dataclasses import dataclass
from pathlib import Path

import edfio
import mne
import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.spiking_courses import background, network

OFFSET_S, DRIFT_PPM = 7.3217, 180
CONTACTS = {
    f"{shaft}{k + 1}": np.array([x + 3.5 * k, y, z])
    for shaft, (x, y, z) in {"A": (-33, -20, -16), "B": (7, -16, 8), "C": (20, 30, 30)}.items()
    for k in range(8)
}
SEEN_ON = ["A1", "B3", "C5"]
"""The contact that records each source."""


@dataclass(frozen=True)
class Simultaneous:
    truth: np.ndarray
    """The sources at 256 Hz, on the MEG's clock."""
    meg: Path
    seeg: Path
    electrodes: Path


def write_simultaneous(folder, seed=0, seconds=60):
    """The SEEG starts earlier, runs fast, samples at 500 Hz and misses every fifth trigger."""
    rng = np.random.default_rng(seed)
    truth = network(rng, duration=seconds, sizes=(10, 9, 9), lags=(0, 0.04, 0.08), together=0.6)
    triggers = np.cumsum(rng.uniform(1, 3, seconds // 3))

    sensors = rng.normal(size=(12, 3)) @ truth + 0.5 * background(rng, 12, truth.shape[1], 256)
    pulses = np.zeros(truth.shape[1])
    pulses[np.rint(triggers * 256).astype(int)[:, None] + np.arange(5)] = 4
    names = [f"MEG {k:03}" for k in range(12)]
    info = mne.create_info([*names, "STI 014"], 256, ["mag"] * 12 + ["stim"])
    raw = mne.io.RawArray(np.vstack([1e-13 * sensors, pulses]), info, verbose="error")
    raw.save(folder / "meg_raw.fif", verbose="error")

    rate, n = 1 + DRIFT_PPM / 1e6, (seconds + 10) * 500
    at = (np.arange(n) / 500 - OFFSET_S) / rate
    seen = CubicSpline(np.arange(truth.shape[1]) / 256, truth, axis=1, extrapolate=False)(at)
    data = 0.4 * background(rng, len(CONTACTS), n, 500) + background(rng, 1, n, 500)
    data[[list(CONTACTS).index(name) for name in SEEN_ON]] += np.nan_to_num(seen)
    kept = np.delete(triggers, np.s_[::5])
    marks = [edfio.EdfAnnotation(t, None, "Jeanne Dupont") for t in [3, *OFFSET_S + rate * kept]]
    signals = [
        edfio.EdfSignal(30 * row, 500, label=name, physical_dimension="uV")
        for name, row in zip(CONTACTS, data, strict=True)
    ]
    edfio.Edf(signals, annotations=marks).write(folder / "seeg.edf")

    rows = ["\t".join([name, *map(str, position)]) for name, position in CONTACTS.items()]
    (folder / "contacts.tsv").write_text("\n".join(["name\tx\ty\tz", *rows, ""]))
    return Simultaneous(truth, folder / "meg_raw.fif", folder / "seeg.edf", folder / "contacts.tsv")
