"""The `coherence` job: directed links between sources or channels."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from farfield._errors import InputError, LimitError
from farfield._types import Answer, part_of
from farfield.analyses._context import Context
from farfield.analyses._kind import JobKind
from farfield.analyses._network import Link
from farfield.analyses._signals import SignalInputs, check_signals, read_signals
from farfield.connectivity._conditioning import without_leakage, without_slow_waves
from farfield.connectivity._graph import (
    MIN_BLOCKS,
    Graph,
    direction_index,
    evidence_graph,
    plain_graph,
)
from farfield.connectivity._h2 import h2_by_lag
from farfield.connectivity._windows import MAX_BLOCKS, Coupling, Measure, Windows, slide
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._timeline import Timeline

MAX_SIGNALS = 128
_MAX_VALUES = 100_000_000
_MIN_WINDOW = 32
_PLAIN_THRESHOLD = 0.2
_UNTESTED_THRESHOLD = 0.4
_MEASURES: dict[str, Measure] = {"h2": h2_by_lag}


class CoherenceParams(SignalParams):
    method: Literal["h2"] = "h2"
    components: list[str] | None = None
    """The sources to link. By default, those that their job chose."""
    window_s: float = Field(2.0, ge=0.05, le=60)
    step_s: float = Field(1.0, ge=0.01, le=3600)
    max_lag_ms: float = Field(100.0, ge=10, le=1000)
    averaging: Literal["evidence", "plain"] = "evidence"
    """`evidence` weights windows by their transients and tests each link. `plain` is the mean over
    all windows, oriented by the direction index, as in Medina Villalon 2024."""
    threshold: float | None = Field(None, ge=0, le=1)
    """The least strength of a link. By default 0.2 for `plain`, and the test alone otherwise."""

    @model_validator(mode="after")
    def _lag_fits_window(self) -> Self:
        if self.max_lag_ms > 500 * self.window_s:
            raise ValueError("max_lag_ms is over half of window_s. Lengthen the window.")
        return self


class Node(Answer):
    name: str
    out_strength: float
    """The summed strength of the links that this signal leads."""


class CoherenceResult(Answer):
    nodes: list[Node]
    """Leaders first: by how many signals follow, directly or not, and then by out-strength."""
    links: list[Link]
    """Strongest first."""
    strength: list[list[float]]
    """For all pairs, linked or not. Each matrix's rows and columns are in the order of `nodes`."""
    lag_ms: list[list[float]]
    """Positive when the row comes first."""
    direction: list[list[float]]
    """From -1 to 1; positive when the row leads."""
    n_windows: int
    warnings: list[str]


def _check(context: Context, params: CoherenceParams) -> None:
    _check_count(check_signals(context, params, params.components))


def _check_count(n: int) -> None:
    if n > MAX_SIGNALS:
        raise LimitError(
            f"Coherence takes at most {MAX_SIGNALS} signals, and this job has {n}. "
            "Name fewer in 'channels' or 'components'."
        )


def _run(context: Context, params: CoherenceParams) -> CoherenceResult:
    signals = read_signals(context, params, params.components, part_of(context.progress, 0, 0.2))
    names, data, timeline = signals.names, signals.data, signals.timeline
    _check_count(len(names))
    if len(names) < 2:
        alone = np.zeros((len(names), len(names)))
        return _result(names, Graph(alone, alone, alone, alone > 0), 0, list(signals.warnings))
    windows = _windows(timeline, params, len(names))
    testable = windows.blocks().max() + 1 >= MIN_BLOCKS
    if params.averaging == "evidence" and testable and context.has("sources"):
        data = without_leakage(without_slow_waves(data, timeline), timeline.sfreq_hz)
    coupling = slide(_MEASURES[params.method], data, windows, part_of(context.progress, 0.2, 0.95))
    graph, warnings = _graph(coupling, timeline.sfreq_hz, params, testable)
    np.savez(
        context.artifact("windows.npz"),
        names=np.array(names, str),
        times_s=timeline.times(windows.starts + windows.length // 2),
        strength=coupling.values,
        lag_ms=coupling.lags * np.float32(1000 / timeline.sfreq_hz),
        direction=direction_index(coupling),
    )
    return _result(names, graph, len(windows.starts), [*signals.warnings, *warnings])


def _windows(timeline: Timeline, params: CoherenceParams, n_signals: int) -> Windows:
    sfreq_hz = timeline.sfreq_hz
    length = round(params.window_s * sfreq_hz)
    max_lag = max(int(params.max_lag_ms * sfreq_hz / 1000), 1)
    if length < _MIN_WINDOW:
        raise InputError(
            f"A window holds {length} samples at {sfreq_hz:g} Hz, and needs {_MIN_WINDOW}. "
            "Raise window_s."
        )
    windows = Windows.along(timeline, length, max(round(params.step_s * sfreq_hz), 1), max_lag)
    if not len(windows.starts):
        raise InputError(
            f"No stretch without a gap lasts the {(length + 2 * max_lag) / sfreq_hz:.3g} s that a "
            "window and its lags need. Lower window_s."
        )
    if n_signals**2 * max(len(windows.starts), MAX_BLOCKS * (2 * max_lag + 1)) > _MAX_VALUES:
        raise LimitError(
            f"{n_signals} signals in {len(windows.starts)} windows at {2 * max_lag + 1} lags need "
            f"over {_MAX_VALUES:,} values. Name fewer signals, raise step_s or lower max_lag_ms."
        )
    return windows


def _graph(
    coupling: Coupling, sfreq_hz: float, params: CoherenceParams, testable: bool
) -> tuple[Graph, list[str]]:
    warnings = []
    if params.averaging == "plain":
        least = _PLAIN_THRESHOLD if params.threshold is None else params.threshold
        graph = plain_graph(coupling, sfreq_hz, least)
    elif testable:
        graph = evidence_graph(coupling, sfreq_hz, params.threshold or 0)
    else:
        least = _UNTESTED_THRESHOLD if params.threshold is None else params.threshold
        graph = plain_graph(coupling, sfreq_hz, least)
        warnings.append(
            f"Testing a link takes {MIN_BLOCKS} windows that do not overlap, and the recording is "
            f"too short. The links are plain means of at least {least:g}, and may be chance."
        )
    if undirected := np.triu(graph.linked & (graph.direction == 0)).sum():
        warnings.append(
            f"{undirected} of {graph.linked.sum() // 2} links name no leader. A link without a "
            "clear lag may be one source seen twice, by leakage or a shared reference."
        )
    if (np.abs(graph.lag_s[graph.linked]) * sfreq_hz > coupling.profiles.shape[3] // 2 - 0.5).any():
        warnings.append("A link's lag is at the end of the range searched. Raise max_lag_ms.")
    return graph, warnings


def _result(
    names: tuple[str, ...], graph: Graph, n_windows: int, warnings: list[str]
) -> CoherenceResult:
    order = graph.leaders_first()
    links = []
    for i, j in zip(*np.nonzero(np.triu(graph.linked)), strict=True):
        source, target = (i, j) if (graph.direction[i, j] or graph.lag_s[i, j]) >= 0 else (j, i)
        links.append(
            Link(
                source=names[source],
                target=names[target],
                strength=graph.strength[source, target],
                lag_ms=graph.lag_s[source, target] * 1000,
                direction=abs(graph.direction[source, target]),
            )
        )
    ordered, out_strength = np.ix_(order, order), graph.out_strength
    return CoherenceResult(
        nodes=[Node(name=names[i], out_strength=out_strength[i]) for i in order],
        links=sorted(links, key=lambda link: -link.strength),
        strength=graph.strength[ordered].tolist(),
        lag_ms=(graph.lag_s[ordered] * 1000).tolist(),
        direction=graph.direction[ordered].tolist(),
        n_windows=n_windows,
        warnings=warnings,
    )


KIND = JobKind(
    name="coherence",
    summary="Find which sources or channels are coupled, at what lag, and which leads.",
    inputs=SignalInputs,
    params=CoherenceParams,
    result=CoherenceResult,
    run=_run,
    check=_check,
    example={"inputs": {"sources": "<separation job id>"}, "params": {"method": "h2"}},
)
