"""A sweep's ICAs from warm starts, against the same from cold ones."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.speed import cases
from benchmarks.speed.table import Bench, Row
from benchmarks.speed.timing import Work, in_child
from farfield._types import Floats
from farfield.evoked._nested import nested_icas
from farfield.evoked._spheres import Subset, correlations, share_of, subsets
from farfield.separation._decompose import Solver
from farfield.simulation._demo import DEMO_HEAD
from farfield.simulation._seeg import Scene, simulate_seeg
from farfield.workflows._sweep import count_parts

_TOLERANCE = 0.02


def _curve(data: Floats, reference: Floats, runs: list[list[Subset]]) -> Work:
    threadpool_limits(1)  # as in a job, whose own threads use the cores
    rounding = np.zeros((len(data), len(data)))
    return lambda: [
        correlations(ica.courses, reference).max()
        for run in runs
        for ica in nested_icas(data, [one.rows for one in run], rounding, Solver())
    ]


def sweep(bench: Bench) -> Row:
    count, contacts = max(round(100 * bench.scale), 6), cases.implantation(13).positions
    simulated = simulate_seeg(DEMO_HEAD, contacts, [cases.SOURCE], Scene(120, 256), seed=0)
    distances = np.linalg.norm(contacts - cases.SOURCE.position, axis=1)
    sets, n_parts = subsets(distances, "growing", None)[:count], count_parts(count)
    case = simulated.data, simulated.courses[0]
    warm = in_child(_curve, *case, [share_of(sets, part, n_parts) for part in range(n_parts)])
    cold = in_child(_curve, *case, [[one] for one in sets])
    apart = np.abs(np.subtract(warm.value, cold.value))
    verdict = "agree to" if apart.max() < _TOLERANCE else "**differ** by"
    return Row(
        f"A sweep of {count} ICAs, of 2 to {count + 1} channels x {simulated.data.shape[1]:,}",
        warm,
        {"Cold starts": cold},
        check=f"Correlations {verdict} {apart.max():.3f}, and {np.median(apart):.3f} in the median",
    )
