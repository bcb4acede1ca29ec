"""A simulated patient: a leading source and its follower, between eight left shafts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from farfield.forward._analytic import Sphere
from farfield.io.electrodes._contacts import Contacts
from farfield.simulation._files import write_contacts, write_edf
from farfield.simulation._seeg import Patch, Scene, displace, simulate_seeg

# Each shaft's deepest contact and its direction outward, in MNI millimetres.
_SHAFTS = {
    "A'": ((-20, -3, -20), (-1, 0.05, 0.0)),
    "B'": ((-22, -22, -16), (-1, -0.05, 0.1)),
    "C'": ((-20, -40, -5), (-1, -0.1, 0.05)),
    "H'": ((-19, -33, 18), (-1, 0.0, -0.05)),
    "OF'": ((-14, 14, 6), (-1, 0.1, 0.1)),
    "OP'": ((-18, -10, 21), (-1, 0.05, 0.1)),
    "PM'": ((-8, 8, 36), (-1, 0.1, 0.25)),
    "PA'": ((-9, -30, 43), (-1, -0.1, 0.2)),
}
_CONTACTS_PER_SHAFT = 12
_PITCH_MM = 3.5
DEMO_HEAD = Sphere(np.array([0, -0.018, 0.012]), 0.085)
DEMO_PATCHES = (
    Patch(np.array([-0.039, -0.013, 0.003]), np.array([0.3, 0.5, 0.8]), amplitude_sd=4),
    Patch(np.array([-0.03, -0.012, 0.039]), np.array([0.2, 0.9, -0.3]), 5, delay_s=0.03, share=0.8),
)


@dataclass(frozen=True)
class Demo:
    recording: Path
    electrodes: Path
    frame: str
    position_mm: tuple[float, ...]
    """The leading source's true position."""


def demo_contacts() -> Contacts:
    numbers = range(_CONTACTS_PER_SHAFT)
    positions = [
        np.add(tip, k * _PITCH_MM * np.divide(outward, np.linalg.norm(outward)))
        for tip, outward in _SHAFTS.values()
        for k in numbers
    ]
    return Contacts(
        names=tuple(f"{shaft}{k + 1}" for shaft in _SHAFTS for k in numbers),
        positions=np.array(positions) / 1e3,
        shafts=tuple(shaft for shaft in _SHAFTS for _ in numbers),
        frame="mni",
    )


def write_demo(folder: Path) -> Demo:
    contacts, scene = demo_contacts(), Scene()
    true = displace(contacts.positions, scene, np.random.default_rng(0))
    data = simulate_seeg(DEMO_HEAD, true, DEMO_PATCHES, scene, seed=0).data
    folder.mkdir(parents=True, exist_ok=True)
    return Demo(
        recording=write_edf(folder / "demo.edf", contacts.names, data, scene.sfreq_hz),
        electrodes=write_contacts(folder / "demo_electrodes.tsv", contacts),
        frame=contacts.frame,
        position_mm=tuple(float(x) for x in np.round(DEMO_PATCHES[0].position * 1e3, 1)),
    )
