"""The recordings on which ICA and the workflow are timed."""

import os
from functools import cache
from pathlib import Path

import mne
import numpy as np

from benchmarks.speed.table import Bench
from farfield._types import Floats
from farfield.io.electrodes._contacts import Contacts
from farfield.simulation._demo import DEMO_HEAD, DEMO_PATCHES, demo_contacts
from farfield.simulation._files import write_edf
from farfield.simulation._seeg import Patch, Scene, displace, simulate_seeg
from farfield.simulation._waveforms import bursts

SOURCE = Patch(DEMO_PATCHES[0].position, DEMO_PATCHES[0].orientation, amplitude_sd=8)


def implantation(per_shaft: int) -> Contacts:
    """The demonstration's eight shafts, each with this many contacts."""
    demo = demo_contacts()
    shafts, along = list(dict.fromkeys(demo.shafts)), demo.positions.reshape(8, -1, 3)
    steps = np.linspace(0, 15, per_shaft)[:, None] * (along[:, 1:2] - along[:, :1])
    return Contacts(
        names=tuple(f"{shaft}{k + 1}" for shaft in shafts for k in range(per_shaft)),
        positions=(along[:, :1] + steps).reshape(-1, 3),
        shafts=tuple(shaft for shaft in shafts for _ in range(per_shaft)),
        frame=demo.frame,
    )


def simulate(per_shaft: int, duration_s: float, sfreq_hz: float, seed: int = 0) -> Floats:
    """A spiking source in background activity, and bursts of a rhythm beside each contact."""
    rng, scene = np.random.default_rng(seed), Scene(max(round(duration_s), 10), sfreq_hz)
    contacts = displace(implantation(per_shaft).positions, scene, rng)
    data = simulate_seeg(DEMO_HEAD, contacts, [SOURCE], scene, seed).data
    local = np.empty_like(data)
    for row in local:
        row[:] = bursts(len(row), sfreq_hz, rng.uniform(4, 25), rng)
    spread = np.exp(-np.linalg.norm(contacts[:, None] - contacts, axis=2) / 0.003)
    return data + (np.median(data.std(axis=1)) / 2 * spread).astype(np.float32) @ local


def stored(bench: Bench, name: str, data: Floats) -> Path:
    np.save(path := bench.folder / f"{name}.npy", data.astype(np.float32))
    return path


@cache
def long_recording(bench: Bench) -> tuple[Path, Path]:
    """10 minutes of 128 contacts at 1,024 Hz: an EDF file, and the samples that it holds."""
    data = simulate(16, 600 * bench.scale, 1024)
    edf = write_edf(bench.folder / "long.edf", implantation(16).names, data, 1024)
    return edf, stored(bench, "long", mne.io.read_raw(edf).get_data())


def real_recording(bench: Bench, name: str) -> Path | None:
    """The samples of a real file's brain channels, above 1 Hz."""
    if not (folder := os.environ.get("FARFIELD_TEST_DATA")):
        return None
    raw = mne.io.read_raw(Path(folder, name), preload=True).pick("data").filter(1, None)
    raw.drop_channels([label for label in raw.ch_names if label.startswith(("DC", "EKG"))])
    return stored(
        bench, Path(name).stem, raw.get_data(stop=round(raw.n_times * min(bench.scale, 1)))
    )
