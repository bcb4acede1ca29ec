"""How often the leader comes first, how often links are false, and how long h² takes.

Run as `python -m benchmarks.links`.
"""

import time
from typing import Any

import numpy as np

from benchmarks.spiking_courses import network
from farfield.connectivity._conditioning import without_leakage, without_slow_waves
from farfield.connectivity._graph import evidence_graph, plain_graph
from farfield.connectivity._h2 import h2_by_lag
from farfield.connectivity._windows import Windows, slide
from farfield.preprocessing._timeline import Timeline

RUNS = 100
SFREQ = 256
CASES: dict[str, dict[str, Any]] = {
    "120 s, 0.5 spikes a second": {},
    "Spikes of 2.5 to 5 SD": {"heights": (2.5, 5)},
    "60 s, 0.2 spikes a second": {"duration": 60, "rate": 0.2},
    "20 s, 1 spike a second": {"duration": 20, "rate": 1},
    "Leakage up to 0.3": {"leakage": 0.3},
    "Independent": {"independent": True},
    "Independent, leakage up to 0.3": {"independent": True, "leakage": 0.3},
    "No lag": {"lags": (0, 0, 0)},
}


def trial(seed: int, heights: tuple[float, float] = (4, 12), **case: Any) -> list[float]:
    rng = np.random.default_rng(seed)
    sizes, together = rng.uniform(*heights, 3).tolist(), rng.uniform(0.7, 1)
    # The leader is put last, where a tie leaves it.
    courses = network(rng, sizes=sizes, together=together, sfreq=SFREQ, **case)[::-1]
    timeline = Timeline.whole(courses.shape[1], SFREQ)
    windows = Windows.along(timeline, 2 * SFREQ, SFREQ, SFREQ // 10)
    prepared = without_leakage(without_slow_waves(courses, timeline), SFREQ)
    graph = evidence_graph(slide(h2_by_lag, prepared, windows), SFREQ, 0)
    plain = plain_graph(slide(h2_by_lag, courses, windows), SFREQ, 0.2)
    return [
        graph.leaders_first()[0] == 2,
        bool(np.abs(graph.lag_s[2, :2] - [0.04, 0.02]).max() <= 0.005),
        bool(graph.linked.any()),
        bool(graph.leads.any()),
        plain.leaders_first()[0] == 2,
    ]


def main() -> None:
    print(f"| Of {RUNS} | Leader first | Lags within 5 ms | Any link | Any arrow | First, plain |")
    for name, case in CASES.items():
        counts = np.sum([trial(seed, **case) for seed in range(1000, 1000 + RUNS)], axis=0)
        print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)
    signals = np.random.default_rng(0).standard_normal((20, 600 * 512), np.float32)
    start = time.perf_counter()
    slide(h2_by_lag, signals, Windows.along(Timeline.whole(600 * 512, 512), 1024, 512, 51))
    print(f"20 signals, 10 min at 512 Hz, every lag to 100 ms: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    main()
