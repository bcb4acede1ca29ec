"""A small simulated patient who responds to tones."""

import numpy as np

from farfield.simulation._demo import DEMO_HEAD, demo_contacts
from farfield.simulation._evoked import Pulse, simulate_evoked, write_events
from farfield.simulation._files import write_contacts, write_edf
from farfield.simulation._seeg import Patch, Scene, displace

CONTACTS = demo_contacts().take(list(range(0, 96, 2)))
SCENE = Scene(duration_s=70, sfreq_hz=256)
TRUE = displace(CONTACTS.positions, SCENE, np.random.default_rng(0))
EARLY = Pulse(Patch(np.array([-0.039, -0.013, 0.003]), np.array([0.3, 0.5, 0.8]), 1.5, 0.004, 0.1))
LATE = Pulse(Patch(np.array([-0.03, -0.012, 0.039]), np.array([0.2, 0.9, -0.3]), 3, 0.004, 0.3))
BESIDE_H5 = Pulse(Patch(TRUE[20] + [0, 0.007, 0], np.array([0, 1.0, 0]), 15, 0.001, 0.1))


def simulate(*pulses, seed=0):
    made, onsets_s = simulate_evoked(DEMO_HEAD, TRUE, pulses, SCENE, seed)
    return made.data, onsets_s


def files(folder, samples, onsets_s):
    return {
        "recording": write_edf(folder / "seeg.edf", CONTACTS.names, samples, SCENE.sfreq_hz),
        "electrodes": write_contacts(folder / "contacts.tsv", CONTACTS),
        "events": write_events(folder / "events.tsv", onsets_s),
    }


def miss_mm(source, pulse):
    return np.linalg.norm(source["position_mm"] - pulse.patch.position * 1e3)
