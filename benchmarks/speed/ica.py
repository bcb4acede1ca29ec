"""Infomax against MNE's and Picard's."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.speed import cases
from benchmarks.speed.table import Bench, Row
from benchmarks.speed.timing import OverdueError, Timing, Work, in_child
from farfield._types import Floats
from farfield.separation._infomax import infomax
from farfield.separation._whitening import make_whitening

_PATIENCE = 1.25


@dataclass(frozen=True)
class Problem:
    samples: Path
    extended: bool = False
    n_components: int | None = None
    seed: int = 0


def _ours(problem: Problem) -> Work:
    data = np.load(problem.samples)

    def work() -> tuple[Floats, int]:
        white = make_whitening(data, problem.n_components).apply(data)
        fit = infomax(white, extended=problem.extended, seed=problem.seed)
        return fit.unmixing, fit.n_iter

    return work


def _white(problem: Problem) -> Floats:
    data = np.load(problem.samples)
    return make_whitening(data, problem.n_components).apply(data)


def _mne(problem: Problem) -> Work:
    from mne.preprocessing import infomax as theirs

    white = _white(problem).astype(float)
    theirs(white[:1000, :2].copy(), max_iter=1)  # its first call imports more

    def work() -> Floats | None:
        try:
            return theirs(
                white, extended=problem.extended, use_bias=False, random_state=problem.seed
            )
        except OverdueError as overdue:
            weights = overdue.variable("infomax", "weights")
            return None if weights is None else weights.T

    return work


def _picard(problem: Problem) -> Work:
    import picard

    white = np.ascontiguousarray(_white(problem).T, float)
    density = "tanh" if problem.extended else picard.densities.Tanh({"alpha": 0.5})
    options = {"ortho": False, "whiten": False, "extended": problem.extended, "tol": 1e-4}
    picard.picard(white[:2, :1000], tol=1)  # its first call imports more

    def work() -> Floats | None:
        try:
            return picard.picard(white, density, w_init=np.eye(len(white)), **options)[1]
        except OverdueError as overdue:
            return overdue.variable("core_picard", "W")

    return work


def loss(unmixing: Floats, white: Floats, extended: bool) -> float:
    """The negative log likelihood of a sample. Each extended source takes its likelier density."""
    log_cosh, square = np.zeros((2, len(unmixing)))
    for block in np.array_split(white, 100):
        y = block @ unmixing.T * (1 if extended else 0.5)
        log_cosh += (np.logaddexp(y, -y) - np.log(2)).sum(axis=0) / len(white)
        square += np.sum(y**2, axis=0) / len(white)
    each = 2 * log_cosh + np.log(4)
    if extended:
        x = np.linspace(-12, 12, 2401)
        areas = [np.sum(np.exp(-(x**2) / 2) * np.cosh(x) ** -s) * (x[1] - x[0]) for s in (1, -1)]
        each = square / 2 + np.minimum(log_cosh + np.log(areas[0]), np.log(areas[1]) - log_cosh)
    return float(each.sum() - np.linalg.slogdet(unmixing)[1])


@cache
def whole_mne(problem: Problem) -> Timing:
    return in_child(_mne, problem)


def _compare(what: str, problem: Problem, target: float) -> tuple[Row, dict[str, float]]:
    """The row, and by how much our loss exceeds each peer's."""
    ours = in_child(_ours, problem)
    limit_s = _PATIENCE * target * ours.seconds
    mnes = in_child(_mne, problem, limit_s=limit_s) if problem.extended else whole_mne(problem)
    peers = {"MNE": mnes, "Picard": in_child(_picard, problem, limit_s=min(limit_s, mnes.seconds))}
    white, (unmixing, n_iter) = _white(problem), ours.value
    own = loss(unmixing, white, problem.extended)
    excess = {
        name: own - loss(peer.value, white, problem.extended)
        for name, peer in peers.items()
        if peer.value is not None
    }
    (count, size), channels = white.shape, len(np.load(problem.samples, mmap_mode="r"))
    operations = count * (channels**2 + 2 * channels * size + 4 * size**2 * (n_iter + 1))
    shape = f"{channels} x {count:,}" + (f", {size} components" if size < channels else "")
    check = f"Loss {own:.4f}: {_verdict(excess)}"
    return Row(f"{what}, {shape}", ours, peers, operations, check), excess


def _verdict(excess: dict[str, float]) -> str:
    return ", ".join(
        f"{abs(by):.1e} {'**higher**' if by > 0 else 'lower'} than {name}'s"
        for name, by in excess.items()
    )


def logistic(bench: Bench) -> Row:
    problem = Problem(cases.long_recording(bench)[1])
    return _compare("Infomax", problem, 40)[0]


def extended(bench: Bench) -> Row:
    samples = cases.stored(bench, "extended", cases.simulate(16, 300 * bench.scale, 512))
    return _compare("Extended Infomax", Problem(samples, extended=True), 20)[0]


def reduced(bench: Bench) -> Row:
    samples = cases.stored(bench, "reduced", cases.simulate(31, 300 * bench.scale, 512))
    return _compare("Infomax", Problem(samples, n_components=100), 20)[0]


def _real(bench: Bench, what: str, name: str) -> Row | None:
    samples = cases.real_recording(bench, name)
    return _compare(f"Infomax of {what}", Problem(samples), 40)[0] if samples else None


def eeglab(bench: Bench) -> Row | None:
    return _real(bench, "EEGLAB's tutorial recording", "eeg/test_raw.set")


def seeg_clip(bench: Bench) -> Row | None:
    return _real(bench, "a real SEEG clip", "seeg-spikes/sample_seeg.edf")


def seeds(bench: Bench) -> Row:
    """The seed with the lowest ratio, and the worst loss of any."""
    rows, excesses = [], []
    for seed in (1, 2, 3):
        samples = cases.stored(bench, "seed", cases.simulate(8, 120 * bench.scale, 512, seed))
        row, excess = _compare("Infomax, the worst of 3 seeds", Problem(samples, seed=seed), 40)
        rows.append(row)
        excesses.append(excess)
    ratios = [min(peer.seconds for peer in row.peers.values()) / row.ours.seconds for row in rows]
    worst = {name: max(one.get(name, -np.inf) for one in excesses) for name in excesses[0]}
    check = f"Ratios {', '.join(f'{one:.1f}' for one in ratios)}. Loss at worst {_verdict(worst)}"
    return replace(rows[int(np.argmin(ratios))], check=check)
