"""Accuracy of `seeg-network` and of its confidence radius, on simulated patients.

Run as `python -m benchmarks.seeg_accuracy [STUDY ...]`, with FARFIELD_TEST_DATA set.
"""

import argparse
import json
import os
import tempfile
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.implantations import Patient, make_patient
from benchmarks.parallel import in_parallel, without_report
from farfield._types import Floats
from farfield.forward._patch import unit_vectors
from farfield.simulation._seeg import Patch, Scene
from farfield_jobs._local import run_locally

Case = dict[str, Any]


def _patch(position: Floats, rng: Generator, least_sd: float, most_sd: float) -> Patch:
    size = np.exp(rng.uniform(np.log(least_sd), np.log(most_sd)))
    return Patch(position, unit_vectors(1, rng)[0], size, radius=rng.uniform(0.003, 0.008))


def _network(patient: Patient, rng: Generator) -> list[Patch]:
    places: list[Floats] = []
    while len(places) < 3:
        place = patient.place(rng, 8, 20, surrounded=True)
        if all(np.linalg.norm(place - other) > 0.018 for other in places):
            places.append(place)
    return [
        replace(_patch(place, rng, 3, 8), delay_s=0.02 * k, share=rng.uniform(0.7, 1) if k else 1)
        for k, place in enumerate(places)
    ]


STUDIES: dict[str, tuple[int, Callable[[Patient, Generator], list[Patch]]]] = {
    "clear": (21, lambda p, rng: [_patch(p.place(rng, 12, 22, True), rng, 3, 8)]),
    "weak": (35, lambda p, rng: [_patch(p.place(rng, 12, 22, True), rng, 1, 2)]),
    "anywhere": (35, lambda p, rng: [_patch(p.place(rng, 4, 35, None), rng, 1.5, 10)]),
    "network": (21, _network),
    "none": (21, lambda p, rng: []),
    "near": (14, lambda p, rng: [_patch(p.place(rng, 2, 8, None), rng, 4, 20)]),
}


def run_case(study: str, params: dict[str, Any], cache: Path, seed: int) -> Case:
    rng = np.random.default_rng([list(STUDIES).index(study), seed])
    scene = Scene(
        rate_hz=rng.uniform(0.5, 1.0),
        stretch=rng.uniform(0.8, 1.5),
        exponent=rng.uniform(1.2, 2.0),
        local_share=rng.uniform(0.05, 0.35),
    )
    patient = make_patient(seed, scene, rng, cache)
    patches = STUDIES[study][1](patient, rng)
    with tempfile.TemporaryDirectory() as name, without_report():
        folder = Path(name)
        (folder / "cache").symlink_to(cache)
        inputs = patient.record(folder, patches, scene, int(rng.integers(2**32)))
        result = run_locally(
            "seeg-network", inputs, {"markers": False} | params, folder=folder
        ).result
    assert result is not None
    truth = np.array([patch.position for patch in patches]).reshape(-1, 3) * 1e3
    for source in [*result["sources"], *result["candidates"]]:
        source["errors_mm"] = np.linalg.norm(truth - source["position_mm"], axis=1).tolist()
    return {
        "study": study,
        "seed": seed,
        "scene": asdict(scene),
        "sizes_sd": [patch.amplitude_sd for patch in patches],
        "surrounded": [patient.surrounds(patch.position) for patch in patches],
        "sources": result["sources"],
        "candidates": result["candidates"],
        "leader": result["leader"],
        "links": result["links"],
    }


def _share(flags: list[bool]) -> str:
    return f"{sum(flags)} of {len(flags)} ({np.mean(flags):.0%})" if flags else "no case"


def _error(source: Case) -> float:
    """A source that matches no patch is as wrong as can be."""
    return float(min(source["errors_mm"], default=np.inf))


def _counted(case: Case) -> list[Case]:
    """The sources, or where there is none, the first candidate."""
    return list(case["sources"] or case["candidates"][:1])


def _first_errors(cases: list[Case]) -> list[float]:
    """Of the first source, or where there is none, of the first candidate."""
    listed = [case["sources"] + case["candidates"] for case in cases]
    return [found[0]["errors_mm"][0] if found else np.inf for found in listed]


def summarize(cases: list[Case]) -> None:
    of = {study: [case for case in cases if case["study"] == study] for study in STUDIES}
    for study in ("clear", "weak", "anywhere", "near", "network"):
        within = 5 if study == "clear" else 10
        if errors := _first_errors(of[study]):
            print(f"{study}: first source within {within} mm of the (leading) patch in", end=" ")
            print(f"{_share([e <= within for e in errors])}; median {np.median(errors):.1f} mm")
            print("  judged epileptic in", _share([bool(case["sources"]) for case in of[study]]))
    if of["network"]:
        print("network: a leader is named in", _share([bool(c["leader"]) for c in of["network"]]))
    if of["none"]:
        print("none: any source in", _share([bool(case["sources"]) for case in of["none"]]), end="")
        print("; a candidate in", _share([bool(case["candidates"]) for case in of["none"]]))
    found = [(source, case) for case in cases if case["sizes_sd"] for source in _counted(case)]
    for title, wanted in (("all", None), ("surrounded", True), ("not surrounded", False)):
        held = [
            _error(source) <= source["confidence_radius_mm"]
            for source, case in found
            if wanted in (None, case["surrounded"][np.argmin(source["errors_mm"])])
        ]
        print(f"radius holds the truth, {title}: {_share(held)}")
    for grade in ("reliable", "uncertain", "unreliable"):
        if graded := [s for case in cases for s in _counted(case) if s["reliability"] == grade]:
            radius = np.median([source["confidence_radius_mm"] for source in graded])
            wrong = _share([_error(source) > 10 for source in graded])
            print(f"{grade}: median radius {radius:.1f} mm; over 10 mm wrong {wrong}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--params", type=json.loads, default={}, help="of the workflow, as JSON")
    parser.add_argument(
        "--first-seed", type=int, default=100, help="lower ones were used in tuning"
    )
    parser.add_argument("--cases", type=int, help="for each study")
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--log", type=Path, default=os.devnull, help="a JSON line for each case")
    args = parser.parse_args()
    cases = []
    with tempfile.TemporaryDirectory() as cache, args.log.open("w") as log:
        for study in args.studies:
            seeds = range(args.first_seed, args.first_seed + (args.cases or STUDIES[study][0]))
            for case in in_parallel(
                partial(run_case, study, args.params, Path(cache)), seeds, args.processes
            ):
                cases.append(case)
                print(json.dumps(case), file=log, flush=True)
    summarize(cases)


if __name__ == "__main__":
    main()
