"""Evoked responses in real implantations, beside the results of López-Madrona 2023.

FARFIELD_TEST_DATA=... python -m benchmarks.evoked [STUDY ...]
"""

import argparse
import json
import tempfile
from collections.abc import Callable, Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.implantations import Patient, make_patient
from farfield._types import Floats
from farfield.evoked._epochs import make_trials
from farfield.evoked._locked import find_locked
from farfield.evoked._significance import make_rule, t_values
from farfield.forward._analytic import BRAIN_CONDUCTIVITY, InfiniteMedium, Sphere
from farfield.forward._bem import CONDUCTIVITIES
from farfield.forward._patch import unit_vectors
from farfield.forward._setup import make_forward
from farfield.localization._coverage import (
    Conditions,
    background_covariance,
    expected_errors,
    noise_covariance,
)
from farfield.localization._locator import LocateParams, Locator
from farfield.localization._measured import MeasuredMap
from farfield.preprocessing._geometry import Geometry
from farfield.preprocessing._timeline import Timeline
from farfield.separation._whitening import make_whitening
from farfield.simulation._evoked import Pulse, simulate_evoked, write_events
from farfield.simulation._seeg import Patch, Scene, patch_map
from farfield_jobs._local import run_locally

SCENE = Scene(duration_s=105, sfreq_hz=256)
# Three layers take half a minute to set up, and the paper found that they change nothing.
PAPER = {"preset": "lopez-madrona-2023", "head_model": "auto"}
Case = dict[str, Any]


def _record(patient: Patient, pulses: Sequence[Pulse], seed: int, folder: Path) -> dict[str, Any]:
    made, onsets_s = simulate_evoked(patient.head, patient.true_positions, pulses, SCENE, seed)
    events = write_events(folder / "events.tsv", onsets_s)
    return patient.files(folder, made.data, SCENE.sfreq_hz) | {"events": events}


def _pulse(position: Floats, size_sd: float, rng: np.random.Generator) -> Pulse:
    radius, delay_s = rng.uniform(0.001, 0.006), rng.uniform(0.05, 0.4)
    patch = Patch(position, unit_vectors(1, rng)[0], size_sd, radius, delay_s)
    return Pulse(patch, rng.uniform(0.01, 0.04))


def _first(files: dict[str, Any], params: Case, truth: Floats, cache: Path) -> Case:
    result = run_locally("seeg-evoked", files, params, folder=cache).result
    assert result is not None
    if not result["sources"]:
        return {"error_mm": np.inf, "n": 0}
    first, peak = result["sources"][0], result["evoked_peak"]
    return {
        "error_mm": round(np.linalg.norm(first["position_mm"] - truth * 1e3), 1),
        "peak_error_mm": round(np.linalg.norm(peak["position_mm"] - truth * 1e3), 1),
        "n": len(result["sources"]),
        **{key: first[key] for key in ("confidence_radius_mm", "reliability", "region_volume_mm3")},
    }


def pulses(patient: Patient, rng: np.random.Generator, seed: int, folder: Path) -> Case:
    """A pulse of 0.5 to 3 background SD, 10 to 25 mm from the contacts, with those within 40 mm."""
    position, size_sd = patient.place(rng, 10, 25, True), 0.5 * 6 ** rng.random()
    files = _record(patient, [_pulse(position, size_sd, rng)], seed, folder)
    around = {"centre_mm": (position * 1e3).tolist()}
    runs = {"default": around, "paper": around | PAPER}
    found = {name: _first(files, params, position, folder) for name, params in runs.items()}
    return {"size_sd": round(size_sd, 2), **found}


def sides(patient: Patient, rng: np.random.Generator, seed: int, folder: Path) -> Case:
    """Of the shafts within 40 mm, the three that surround a pulse best, and worst."""
    shafts = np.array(patient.contacts.shafts)
    for _ in range(200):
        position = patient.place(rng, 10, 25, True)
        offsets = patient.contacts.positions - position
        distances = np.linalg.norm(offsets, axis=1)
        near = [s for s in np.unique(shafts) if np.sum(distances[shafts == s] < 0.04) >= 5]
        if len(near) >= 5:
            break
    else:
        return {}
    ways = {s: np.mean((offsets / distances[:, None])[shafts == s], axis=0) for s in near}
    trios = sorted(combinations(near, 3), key=lambda t: np.linalg.norm(sum(ways[s] for s in t)))
    files = _record(patient, [_pulse(position, 2, rng)], seed, folder)
    return {
        name: _first(files, {"exclude_shafts": sorted(set(shafts) - set(trio))}, position, folder)
        for name, trio in (("around", trios[0]), ("side", trios[-1]))
    }


def reach(patient: Patient, rng: np.random.Generator, seed: int, folder: Path) -> Case:
    """A pulse of 6 background SD, 8 to 12 mm from a shaft that gives the reference."""
    position, contacts = patient.place(rng, 8, 12, True), patient.contacts
    shaft = contacts.shafts[np.linalg.norm(contacts.positions - position, axis=1).argmin()]
    files = _record(patient, [_pulse(position, 6, rng)], seed, folder)
    params = {"shaft": shaft, "n_radii": 12, "resample_hz": 100, "band_hz": [1, 40], "max_iter": 50}
    result = run_locally("sweep", files, params, folder=folder).result
    assert result is not None
    keys = ("best_radius_mm", "best_correlation", "reach_mm")
    return {"default": {key: result[key] for key in keys}}


def silent(patient: Patient, rng: np.random.Generator, seed: int, folder: Path) -> Case:
    """Ten backgrounds of 40 contacts. For the paper's rule, whitening stands in for ICA."""
    first = rng.integers(max(len(patient.true_positions) - 40, 1))
    where, timeline = patient.true_positions[first : first + 40], Timeline.whole(105 * 256, 256)
    alarms = []
    for repeat in range(10):
        made, onsets_s = simulate_evoked(InfiniteMedium(), where, [], SCENE, 100 * seed + repeat)
        trials, whitening = make_trials(onsets_s, timeline), make_whitening(made.data)
        t = t_values(whitening.apply(made.data).T, trials)
        rule = make_rule(t, 0.2, 0.02)
        by_rule = any(rule.spans(row, trials) for row in t)
        alarms.append((bool(find_locked(made.data, whitening, trials, 0.002)), by_rule))
    ours, papers = np.mean(alarms, axis=0)
    return {"default": {"false_alarms": ours}, "paper": {"false_alarms": papers}}


def coverage(patient: Patient, rng: np.random.Generator, seed: int, folder: Path) -> Case:
    """Fits of noisy patches, 5 to 20 mm from the contacts, over the error that was expected."""
    contacts, conditions, params = patient.contacts, Conditions(), LocateParams(grid_mm=5)
    count, forward = len(contacts.names), make_forward(contacts, None, params, folder / "cache")
    locator = Locator(Geometry(np.arange(count), contacts, np.eye(count)), forward, params)
    noise = background_covariance(contacts.positions, forward.region, conditions)
    # The BEM's brain conducts better than the medium in which the moment is stated.
    ratio = 1 if isinstance(patient.head, Sphere) else CONDUCTIVITIES[0] / BRAIN_CONDUCTIVITY
    moment = conditions.moment * ratio
    errors, places = [], np.array([patient.place(rng, 5, 20, None) for _ in range(8)])
    for place in places:
        patch = Patch(place, unit_vectors(1, rng)[0])
        values = moment * patch_map(patient.head, patient.true_positions, patch, rng)
        blocks = values + rng.multivariate_normal(0 * values, noise * 24 / conditions.n_events, 24)
        found = locator("", "evoked", MeasuredMap(blocks[:, None], noise)).source.position_mm
        errors.append(np.linalg.norm(found - place * 1e3))
    whole = noise_covariance(contacts.positions, forward.region, conditions)
    expected = expected_errors(contacts.positions, places, whole, conditions) * 1e3
    return {
        "default": {
            "error_mm": np.round(errors, 1).tolist(),
            "expected_mm": expected.round(1).tolist(),
        }
    }


STUDIES: dict[str, tuple[Callable[..., Case], int]] = {
    "pulses": (pulses, 16),
    "sides": (sides, 12),
    "reach": (reach, 4),
    "silent": (silent, 4),
    "coverage": (coverage, 5),
}


def summarize(study: str, cases: list[Case]) -> None:
    for name in ("default", "paper", "around", "side"):
        if not (runs := [case[name] for case in cases if name in case]):
            continue
        keys = dict.fromkeys(key for run in runs for key in run if key != "reliability")
        of = {
            key: np.hstack(
                [run.get(key) or 0.0 if key == "n" else run.get(key, np.nan) for run in runs]
            ).astype(float)
            for key in keys
        }
        middle = np.mean if study == "silent" else np.nanmedian
        print(f"{study}, {name}:", ", ".join(f"{key} {middle(of[key]):.3g}" for key in keys))
        if "expected_mm" in of:
            ratios = np.quantile(of["error_mm"] / of["expected_mm"], [0.1, 0.5, 0.9])
            print(f"  error over expected, 10, 50 and 90%: {ratios.round(2)}")
        elif "error_mm" in of:
            held = np.sum(of["error_mm"] <= of.get("confidence_radius_mm", 0))
            print(
                f"  of {len(runs)}: {np.sum(of['error_mm'] < 5)} within 5 mm, {held} in the radius"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cases", type=int, help="for each study")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "cache").mkdir()
        for study in args.studies:
            run, cases = STUDIES[study][0], []
            for seed in args.first_seed + np.arange(args.cases or STUDIES[study][1]):
                rng = np.random.default_rng([seed, len(study)])
                patient = make_patient(seed, SCENE, rng, folder / "cache")
                cases.append(run(patient, rng, seed, folder))
                print(study, seed, json.dumps(cases[-1]), flush=True)
            summarize(study, cases)


if __name__ == "__main__":
    main()
