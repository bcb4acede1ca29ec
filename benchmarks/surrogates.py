"""How often the surrogate tests of `coherence` and `comparison` find a link, true or false.

Run as `python -m benchmarks.surrogates`.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.spiking_courses import background, network
from farfield._sources import Sources, save_sources
from farfield._types import Floats
from farfield.comparison._agreement import agreement, epoch_samples, link_courses
from farfield.connectivity._windows import Windows
from farfield.detection._janca import detect_spikes
from farfield.preprocessing._timeline import Timeline
from farfield_jobs._context import StoredJob
from farfield_jobs._local import run_locally

SFREQ = 256
METHODS = ("cross_correlation", "coherence", "imaginary_coherence", "wpli")
APART: dict[str, Any] = {"independent": True, "sizes": [8] * 4, "lags": [0] * 4, "duration": 60}
CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "Four independent, noise alone": (200, APART | {"rate": 0}),
    "Four independent, spiking": (200, APART),
    "Four independent, leakage up to 0.3": (50, APART | {"leakage": 0.3}),
    "A leader and two followers": (50, {"sizes": [8] * 3}),
}


def linked(courses: Floats, method: str) -> list[bool]:
    """Any link; any link that names a leader; the last course leads all that is led."""
    names = tuple(map(str, range(len(courses))))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sources.npz"
        save_sources(path, Sources(names, courses, Timeline.whole(courses.shape[1], SFREQ), names))
        job = StoredJob(id="1", kind="separation", params={}, artifacts={path.name: path})
        done = run_locally("coherence", {"sources": job}, {"method": method}, folder=path.parent)
    assert done.result is not None
    links, first = done.result["links"], done.result["nodes"][0]["name"]
    return [bool(links), any(link["direction"] for link in links), first == names[-1]]


def matched(seed: int) -> list[float]:
    """The shares of sources and links that match 12 channels of another, unrelated network."""
    rng = np.random.default_rng(seed)
    ours = network(rng)
    theirs = np.vstack([network(rng), background(rng, 9, ours.shape[1], SFREQ)])
    timeline = Timeline.whole(ours.shape[1], SFREQ)
    spikes = timeline.with_room(detect_spikes(theirs[0], timeline), SFREQ // 2, SFREQ // 2)
    sources = agreement(ours, theirs, epoch_samples(spikes, SFREQ // 2), SFREQ, either_sign=True)
    windows = Windows.along(timeline, SFREQ, SFREQ, SFREQ // 10)
    a, b = link_courses(ours, windows)[0], link_courses(theirs, windows)[0]
    links = agreement(a, b, np.arange(a.shape[1]), 2, either_sign=False)
    return [
        float(share.mean())
        for found in (sources, links)
        for share in (found.significant, found.score >= found.threshold)
    ]


def main() -> None:
    print(f"| Any link, any arrow, leader first | Runs | {' | '.join(METHODS)} |")
    for name, (runs, case) in CASES.items():
        counts = np.zeros((len(METHODS), 3), int)
        for seed in range(runs):
            # The leader is put last, where a tie leaves it.
            courses = network(np.random.default_rng(seed), **case)[::-1]
            counts += [linked(courses, method) for method in METHODS]
        print(f"| {name} | {runs} | {' | '.join(map(str, counts))} |", flush=True)
    shares = np.mean([matched(seed) for seed in range(60)], axis=0)
    print("Unrelated sources: {:.1%} significant, {:.1%} above the threshold".format(*shares[:2]))
    print("Unrelated links: {:.1%} significant, {:.1%} above the threshold".format(*shares[2:]))


if __name__ == "__main__":
    main()
