"""Whether one focus gives one source, and two foci give two, in simulated patients.

Run as `python -m benchmarks.foci [STUDY ...]`, with FARFIELD_TEST_DATA set.
"""

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from benchmarks.implantations import Patient, make_patient
from benchmarks.parallel import in_parallel, without_report
from farfield._types import Floats
from farfield.forward._patch import unit_vectors
from farfield.io.anatomy._template import template
from farfield.simulation._seeg import Patch, Scene, simulate_seeg
from farfield.simulation._travelling import grow_patch, travelling_potentials
from farfield.simulation._waveforms import spike_times, spike_train
from farfield_jobs._local import run_locally

_AREA = 9e-4
_SPEEDS = (0.3, 1.0)  # m/s
_MNI_IMPLANTATIONS = (0, 2)  # those that lie in the template's cortex


def travelling(patient: Patient, scene: Scene, rng: Generator) -> tuple[Floats, Floats]:
    """A spike of 6 to 12 SD that crosses 9 cm² of cortex, centred 4 to 15 mm from a contact."""
    cortex = template().meshes["lh"]
    distances = KDTree(patient.contacts.positions).query(cortex.vertices)[0]
    near = rng.permutation(np.flatnonzero((distances > 0.004) & (distances < 0.015)))
    vertex = next(int(one) for one in near if patient.surrounds(cortex.vertices[one]))
    patch = grow_patch(cortex, vertex, _AREA, rng)
    data = simulate_seeg(
        patient.head, patient.true_positions, [], scene, int(rng.integers(2**32))
    ).data
    peaks_s = spike_times(scene.duration_s, scene.rate_hz, rng)
    course = spike_train(
        peaks_s, rng.lognormal(0, 0.2, len(peaks_s)), data.shape[1], scene.sfreq_hz
    )
    delays = patch.distances / rng.uniform(*_SPEEDS) * scene.sfreq_hz
    spikes = travelling_potentials(patient.head, patient.true_positions, patch, course, delays)
    best = np.abs(spikes).max(axis=1).argmax()
    size = (
        rng.uniform(6, 12) * data[best].std() / np.median(np.abs(spikes[best]).max() / course.max())
    )
    return data + size * spikes, patch.centre[None]


def pair(patient: Patient, scene: Scene, rng: Generator) -> tuple[Floats, Floats]:
    """Two foci 20 to 35 mm apart. The second follows every spike of the first by 15 to 40 ms."""
    places = np.zeros((2, 3))
    while not 0.02 < np.linalg.norm(places[0] - places[1]) < 0.035:
        places = np.array([patient.place(rng, 6, 18, surrounded=True) for _ in range(2)])
    first, second = (Patch(one, unit_vectors(1, rng)[0], rng.uniform(4, 10)) for one in places)
    patches = [first, replace(second, delay_s=rng.uniform(0.015, 0.04))]
    seed = int(rng.integers(2**32))
    return simulate_seeg(patient.head, patient.true_positions, patches, scene, seed).data, places


STUDIES = {"travelling": (20, travelling), "pair": (10, pair)}


def run_case(study: str, cache: Path, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng([list(STUDIES).index(study), seed])
    scene = Scene(duration_s=90, sfreq_hz=256, rate_hz=rng.uniform(0.3, 0.8))
    patient = make_patient(_MNI_IMPLANTATIONS[seed % 2], scene, rng, cache)
    data, truth = STUDIES[study][1](patient, scene, rng)
    with tempfile.TemporaryDirectory() as name, without_report():
        folder = Path(name)
        (folder / "cache").symlink_to(cache)
        inputs = patient.files(folder, data, scene.sfreq_hz)
        result = run_locally("seeg-network", inputs, {"markers": False}, folder=folder).result
    assert result is not None
    errors = [np.linalg.norm(truth * 1e3 - one["position_mm"], axis=1) for one in result["sources"]]
    return result | {"errors_mm": np.reshape(errors, (-1, len(truth)))}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument(
        "--first-seed", type=int, default=100, help="lower ones were used in tuning"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        for study in args.studies:
            seeds = range(args.first_seed, args.first_seed + STUDIES[study][0])
            cases = list(in_parallel(partial(run_case, study, Path(cache)), seeds))
            counts = [len(case["sources"]) for case in cases]
            right = [case for case in cases if len(case["sources"]) == case["errors_mm"].shape[1]]
            errors = [case["errors_mm"][0, 0] for case in right]
            held = sum(
                case["errors_mm"][0, 0] <= case["sources"][0]["confidence_radius_mm"]
                for case in right
            )
            print(f"{study}: the right number of sources in {len(right)} of {len(cases)}: {counts}")
            print(f"  median error {np.median(errors):.1f} mm, within the radius in {held}")
            print(f"  a leader is named in {sum(bool(case['leader']) for case in cases)}")


if __name__ == "__main__":
    main()
