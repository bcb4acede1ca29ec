"""SIM1 and SIM2 of Coelli 2023, on the sensors and head shape of a real FIF.

    python -m benchmarks.meg sim2 ARRAY.fif --runs 6

`sim2` runs `meg-network` at its defaults. `methods` compares ICA and the beamformer at the paper's
settings, on SIM1 and on SIM2. The simulated head is a BEM, and the analysis takes a sphere.
"""

import argparse
import tempfile
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from farfield._types import Floats
from farfield_jobs._context import StoredJob
from farfield_jobs._local import run_locally

SIM1_PLACES = ([-18, 50, 90], [[12, 55, 88], [45, -45, 70]])
SIM1_TIMINGS = ((2, 1.0), (6, 0.9), (10, 0.7), (30, 0.5))
PAPER = {"band_hz": [1, 45], "refine": False}
PLAIN = {"weighting": "none", "grid_mm": 10}
Scores = dict[str, dict[str, Any]]


def result_of(job: StoredJob) -> dict[str, Any]:
    assert job.result is not None
    return job.result


def simulate(
    array: Path, folder: Path, duration_s: float, **params: Any
) -> tuple[StoredJob, dict[str, Path]]:
    params = {"duration_s": duration_s, "sfreq_hz": 256} | params
    simulation = run_locally("simulation", {"recording": array}, params, folder=folder)
    return simulation, {"recording": simulation.artifacts["recording.fif"]}


def scattered(rng: np.random.Generator) -> list[dict[str, Any]]:
    """Three sources anywhere under the helmet, at least 30 mm apart, with delays of 15 to 60 ms."""
    while True:
        rays = rng.standard_normal((3, 3))
        rays[:, 2] = np.abs(rays[:, 2])
        rays *= rng.uniform(40, 62, (3, 1)) / np.linalg.norm(rays, axis=1, keepdims=True)
        if min(np.linalg.norm(a - b) for a, b in combinations(rays, 2)) > 30:
            break
    delays = [0, rng.uniform(15, 30), rng.uniform(35, 60)]
    return [
        {"position_mm": list(ray + np.array([-5, 0, 41])), "delay_ms": delay, "probability": share}
        for ray, delay, share in zip(rays, delays, (1, 0.7, 0.5), strict=True)
    ]


def sim2_run(
    args: argparse.Namespace, seed: int
) -> tuple[dict[str, Floats], list[tuple[float, float, bool]], bool]:
    """Each method's errors, each listed source's error and radius, and whether S1 came first."""
    own = {"sources": scattered(np.random.default_rng(seed))} if args.scattered else {}
    own["snr_db"] = args.snr
    with tempfile.TemporaryDirectory() as name:
        simulation, inputs = simulate(args.array, Path(name), args.duration, seed=seed, **own)
        found = result_of(run_locally("meg-network", inputs, folder=Path(name)))["sources"]
    true = np.array([one["position_mm"] for one in result_of(simulation)["sources"]])
    distances = np.array([np.linalg.norm(true - one["position_mm"], axis=1) for one in found])
    distances = distances.reshape(-1, len(true))
    errors = {
        method: distances[[one["method"] == method for one in found]].min(axis=0, initial=np.inf)
        for method in ("ica", "lcmv")
    }
    listed = [
        (row.min(), one["confidence_radius_mm"], one["reliability"] == "reliable")
        for row, one in zip(distances, found, strict=True)
    ]
    leads = bool(found) and distances[0].argmin() == 0
    print(seed, {m: e.round(1).tolist() for m, e in errors.items()}, len(found), leads, flush=True)
    return errors, listed, leads


def sim2(args: argparse.Namespace) -> None:
    runs = [sim2_run(args, seed) for seed in range(args.seed, args.seed + args.runs)]
    for method, most_mm in (("ica", 5), ("lcmv", 10)):
        errors = np.concatenate([run[0][method] for run in runs])
        print(
            f"{method}: {np.sum(errors <= most_mm)} of {len(errors)} within {most_mm} mm, "
            f"median {np.median(errors):.1f} mm"
        )
    error, radius, reliable = np.array([row for run in runs for row in run[1]]).T
    print(f"leader first: {sum(run[2] for run in runs)} of {len(runs)}")
    print(
        f"radius holds: {np.sum(error <= radius)} of {len(error)}, median {np.median(radius):.1f}"
    )
    print(
        f"reliable: {reliable.sum():.0f}, the worst {error[reliable > 0].max(initial=0):.1f} mm off"
    )


def paper_scores(args: argparse.Namespace, **scene: Any) -> Scores:
    """The scores of ICA 50, ICA 100 and LCMV on one simulation."""
    with tempfile.TemporaryDirectory() as name:
        folder, jobs = Path(name), {}
        simulation, inputs = simulate(args.array, folder, args.duration, artefacts=False, **scene)
        for count in (50, 100):
            separating = PAPER | {"n_components": count, "max_iter": 150}
            separation = run_locally("separation", inputs, separating, folder=folder)
            jobs[f"ICA {count}"] = run_locally(
                "localization", {"sources": separation}, PLAIN, folder=folder
            )
        beamforming = PAPER | PLAIN | {"method": "lcmv", "orientation": "power"}
        jobs["LCMV"] = run_locally("localization", inputs, beamforming, folder=folder)
        scored = {
            method: run_locally("score", {"simulation": simulation, "sources": job}, folder=folder)
            for method, job in jobs.items()
        }
    return {method: (result_of(job)["methods"] or [{}])[0] for method, job in scored.items()}


def compare(runs: list[Scores], score: str) -> None:
    """Friedman's test, and Wilcoxon's with Bonferroni's correction, where all methods have it."""
    methods = list(runs[0])
    table = np.array([[run[m].get(score) for m in methods] for run in runs], float)
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < 3:
        return
    friedman = stats.friedmanchisquare(*table.T).pvalue
    medians = ", ".join(f"{m} {v:.3f}" for m, v in zip(methods, np.median(table, 0), strict=True))
    print(f"{score}, n={len(table)}: {medians}; Friedman p={friedman:.2g}")
    for i, j in combinations(range(len(methods)), 2):
        if (table[:, i] != table[:, j]).any():
            p_value = min(1, 3 * stats.wilcoxon(table[:, i], table[:, j]).pvalue)
            print(f"    {methods[i]} against {methods[j]}: p={p_value:.2g}")


def show(title: str, scores: Scores, names: tuple[str, ...]) -> None:
    cells = {
        m: [np.round(np.array(s.get(n), float), 2).item() for n in names] for m, s in scores.items()
    }
    print(title, names, cells, flush=True)


def methods(args: argparse.Namespace) -> None:
    runs, (first, seconds) = [], SIM1_PLACES
    for seed, ((delay_ms, share), second) in enumerate(product(SIM1_TIMINGS, seconds), args.seed):
        follower = {"position_mm": second, "delay_ms": delay_ms, "probability": share}
        sources = [{"position_mm": first}, follower]
        runs.append(paper_scores(args, scenario="sim1", sources=sources, seed=seed))
        show(f"SIM1 {delay_ms} ms {share} {second}", runs[-1], ("qofr", "cross_talk"))
    for score in ("qofr", "qofl", "cross_talk"):
        compare(runs, score)
    for snr_db in (5, -5):
        scores = paper_scores(args, snr_db=snr_db, seed=args.seed)
        show(f"SIM2 {snr_db} dB", scores, ("qofr", "link_qofr"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["sim2", "methods"])
    parser.add_argument("array", type=Path)
    parser.add_argument("--runs", type=int, default=6)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--duration", type=float, default=120, help="seconds")
    parser.add_argument("--snr", type=float, default=-5, help="dB")
    parser.add_argument("--scattered", action="store_true", help="random places and delays")
    arguments = parser.parse_args()
    {"sim2": sim2, "methods": methods}[arguments.study](arguments)
