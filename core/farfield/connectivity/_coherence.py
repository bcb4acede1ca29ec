"""Directed links between sources or channels, by any of the measures of coupling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farfield._errors import InputError, LimitError
from farfield._sources import Sources
from farfield._types import Bools, Floats, Progress, no_progress
from farfield.connectivity import _spectral
from farfield.connectivity._conditioning import without_leakage, without_slow_waves
from farfield.connectivity._graph import (
    FALSE_LINK_RATE,
    MIN_BLOCKS,
    SIMULTANEOUS_S,
    STABLE,
    Graph,
    Leader,
    direction_index,
    evidence_graph,
    evidence_leader,
    plain_graph,
    plain_leader,
)
from farfield.connectivity._h2 import h2_by_lag
from farfield.connectivity._params import CoherenceParams
from farfield.connectivity._r2 import r2_by_lag
from farfield.connectivity._significance import shifted_p_values
from farfield.connectivity._windows import MAX_BLOCKS, Coupling, Windows, slide
from farfield.io._names import listing
from farfield.preprocessing._load import Signals
from farfield.preprocessing._timeline import Timeline
from farfield.results._coherence import Band, CoherenceResult, Node
from farfield.results._network import Link

MAX_SIGNALS = 128
_MAX_VALUES = 100_000_000
"""Bounds the largest array, at 400 MB in single precision."""
_MIN_WINDOW = 32  # samples; fewer leave the bins of h² nearly empty
_PLAIN_THRESHOLD = 0.2
"""The least mean strength of a link under `plain` averaging."""
_UNTESTED_THRESHOLD = 0.4
"""The same where the recording is too short to test links, and so stricter."""
_SURROGATES = 999
# Delta, theta, alpha, beta and low gamma.
_BANDS_HZ = ((1.0, 4.0), (4.0, 8.0), (8.0, 13.0), (13.0, 30.0), (30.0, 45.0))


@dataclass(frozen=True)
class NamedSignals:
    names: tuple[str, ...]
    data: Floats
    """(signals, samples)."""
    timeline: Timeline
    warnings: tuple[str, ...] = ()
    are_sources: bool = False
    """Separated sources leak into one another, which is undone before links are tested."""


@dataclass(frozen=True)
class Coherence:
    result: CoherenceResult
    windows: Mapping[str, NDArray[Any]] | None = None
    """For h² and R²: `names`, `times_s`, and (windows, signals, signals) `strength`, `lag_ms`
    and `direction`."""
    spectra: Mapping[str, NDArray[Any]] | None = None
    """For the spectral methods: `names`, `frequencies_hz`, and the `strength` at each."""


def source_signals(sources: Sources, components: Sequence[str] | None) -> NamedSignals:
    """Take the time courses of the named sources, or of the chosen ones."""
    rows = sources.rows(components)
    names = tuple(sources.names[row] for row in rows)
    return NamedSignals(names, sources.courses[rows], sources.timeline, are_sources=True)


def channel_signals(signals: Signals) -> NamedSignals:
    return NamedSignals(
        signals.montage.names, signals.data, signals.timeline, tuple(signals.warnings)
    )


def check_signal_count(n: int) -> None:
    if n > MAX_SIGNALS:
        raise LimitError(
            f"Coherence takes at most {MAX_SIGNALS} signals, and this job has {n}. "
            "Name fewer in 'channels' or 'components'."
        )


def link_signals(
    signals: NamedSignals, params: CoherenceParams, progress: Progress = no_progress
) -> Coherence:
    """Measure the coupling of every pair in sliding windows, test it, and find which leads."""
    n = len(signals.names)
    check_signal_count(n)
    if n < 2:
        alone = np.zeros((n, n))
        graph = Graph(alone, alone, alone, alone > 0)
        return Coherence(graph_result(signals.names, graph, None, 0, list(signals.warnings)))
    if params.method == "h2" or params.method == "cross_correlation":
        return _lagged(signals, params, progress)
    return _by_band(signals, params, params.method, progress)


def _lagged(signals: NamedSignals, params: CoherenceParams, progress: Progress) -> Coherence:
    names, data, timeline = signals.names, signals.data, signals.timeline
    sfreq_hz, max_lag = timeline.sfreq_hz, _max_lag(timeline, params)
    windows = _windows(timeline, params, max_lag)
    if len(names) ** 2 * max(len(windows.starts), MAX_BLOCKS * (2 * max_lag + 1)) > _MAX_VALUES:
        raise LimitError(
            f"{len(names)} signals in {len(windows.starts)} windows at {2 * max_lag + 1} lags need "
            f"over {_MAX_VALUES:,} values. Name fewer signals, raise step_s or lower max_lag_ms."
        )
    testable = windows.blocks().max() + 1 >= MIN_BLOCKS
    if params.averaging == "evidence" and testable and signals.are_sources:
        data = without_leakage(without_slow_waves(data, timeline), sfreq_hz)
    p_value = None
    if params.method == "h2":
        coupling, n_surrogates = slide(h2_by_lag, data, windows, progress), params.n_surrogates
    else:
        coupling = slide(r2_by_lag, data, windows, progress).symmetrized()
        n_surrogates = params.n_surrogates or _SURROGATES
    if testable and n_surrogates:
        p_value = shifted_p_values(coupling.profiles, n_surrogates, params.seed)
    graph, warnings = _graph(coupling, sfreq_hz, params, testable, p_value)
    by_window: dict[str, NDArray[Any]] = {
        "names": np.array(names, str),
        "times_s": timeline.times(windows.starts + windows.length // 2),
        "strength": coupling.values,
        "lag_ms": coupling.lags * np.float32(1000 / sfreq_hz),
        "direction": direction_index(coupling),
    }
    warnings = [*signals.warnings, *warnings, *_lag_warnings(signals, graph, max_lag)]
    leader = None
    if testable and params.averaging == "plain":
        leader = plain_leader(coupling, graph)
    elif testable:
        leader = evidence_leader(coupling, graph, sfreq_hz)
    result = graph_result(names, graph, p_value, len(windows.starts), warnings, leader)
    return Coherence(result, windows=by_window)


def _max_lag(timeline: Timeline, params: CoherenceParams) -> int:
    return max(int(params.max_lag_ms * timeline.sfreq_hz / 1000), 1)


def _windows(timeline: Timeline, params: CoherenceParams, max_lag: int) -> Windows:
    sfreq_hz = timeline.sfreq_hz
    length = round(params.window_s * sfreq_hz)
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
    return windows


def _graph(
    coupling: Coupling,
    sfreq_hz: float,
    params: CoherenceParams,
    testable: bool,
    p_value: Floats | None,
) -> tuple[Graph, list[str]]:
    if params.averaging == "plain":
        least = _PLAIN_THRESHOLD if params.threshold is None else params.threshold
        graph = plain_graph(coupling, sfreq_hz, least)
        if p_value is not None:
            graph = replace(graph, linked=graph.linked & (p_value <= FALSE_LINK_RATE))
        return graph, []
    if testable:
        return evidence_graph(coupling, sfreq_hz, params.threshold or 0, p_value), []
    least = _UNTESTED_THRESHOLD if params.threshold is None else params.threshold
    return plain_graph(coupling, sfreq_hz, least), [
        f"Testing a link takes {MIN_BLOCKS} windows that do not overlap, and the recording is "
        f"too short. The links are plain means of at least {least:g}, and may be chance."
    ]


def _by_band(
    signals: NamedSignals,
    params: CoherenceParams,
    method: _spectral.SpectralMethod,
    progress: Progress,
) -> Coherence:
    names, sfreq_hz = signals.names, signals.timeline.sfreq_hz
    windows, max_lag = _windows(signals.timeline, params, 0), _max_lag(signals.timeline, params)
    bands = _bands(params, windows.length, sfreq_hz)
    keep = np.any(list(bands.values()), axis=0)
    n_surrogates = params.n_surrogates or _SURROGATES
    sizes = len(names) * len(windows.starts), len(names) ** 2, n_surrogates, 2 * max_lag
    if max(sizes) * keep.sum() > _MAX_VALUES / 4:
        raise LimitError(
            f"{len(names)} signals in {len(windows.starts)} windows at {keep.sum()} frequencies "
            "are too many. Name fewer signals, narrow bands_hz, lower window_s or raise step_s."
        )
    spectra = _spectral.window_spectra(signals.data, windows, sfreq_hz, keep)
    found = _spectral.spectral_coupling(
        method,
        spectra,
        [band[keep] for band in bands.values()],
        np.arange(-max_lag, max_lag + 1) / sfreq_hz,
        (n_surrogates, params.seed),
        progress,
    )
    by_frequency: dict[str, NDArray[Any]] = {
        "names": np.array(names, str),
        "frequencies_hz": spectra.frequencies_hz,
        "strength": found.by_frequency,
    }
    result = _band_result(signals, found, list(bands), params, len(windows.starts))
    return Coherence(result, spectra=by_frequency)


def _bands(
    params: CoherenceParams, length: int, sfreq_hz: float
) -> dict[tuple[float, float], Bools]:
    """Mark each band's frequencies, from its low edge up to but without its high edge."""
    frequencies_hz, bands = np.fft.rfftfreq(length, 1 / sfreq_hz).round(6), {}
    floor_hz, top_hz = params.band_hz or (0, np.inf)
    for low, high in params.bands_hz or _BANDS_HZ:
        within = (frequencies_hz >= low) & (frequencies_hz < high) & (frequencies_hz > 0)
        filtered_out = low >= top_hz or high <= floor_hz
        if within.any() and high <= sfreq_hz / 2 and not filtered_out:
            bands[low, high] = within
        elif params.bands_hz:
            raise InputError(
                f"The band from {low:g} to {high:g} Hz is out of reach: the frequencies are "
                f"{sfreq_hz / length:.3g} Hz apart, end at {sfreq_hz / 2:g} Hz, and must lie "
                "within the filter's band_hz. Change bands_hz, window_s or the filter."
            )
    if not bands:
        raise InputError("The signals hold none of the usual bands, 1 to 45 Hz. Give bands_hz.")
    return bands


def _band_result(
    signals: NamedSignals,
    found: _spectral.SpectralCoupling,
    bands_hz: list[tuple[float, float]],
    params: CoherenceParams,
    n_windows: int,
) -> CoherenceResult:
    """Join the bands. A pair has the strength of its strongest band, a linked one if any is."""
    names, warnings, p_value = signals.names, list(signals.warnings), found.p_value
    if p_value is None:
        linked = np.zeros(found.strength.shape, bool)
        warnings.append(
            f"Testing a link takes {_spectral.MIN_BLOCKS} windows that do not overlap, so none is "
            "named, and the strengths are biased upwards. Lower window_s, or use more time."
        )
    else:
        linked = (p_value <= FALSE_LINK_RATE) & (found.strength >= (params.threshold or 0))
    strength = np.where(linked | ~linked.any(axis=0), found.strength, 0).max(axis=0)
    graph = Graph(strength, found.lag_s, found.direction, linked.sum(axis=0) > 0)
    warnings += _lag_warnings(signals, graph, _max_lag(signals.timeline, params))
    least = None if p_value is None else p_value.min(axis=0)
    result = graph_result(names, graph, least, n_windows, warnings)
    ordered = np.ix_(graph.leaders_first(), graph.leaders_first())
    result.bands = [
        Band(
            band_hz=band_hz,
            links=links_of(names, replace(graph, strength=found.strength[k], linked=linked[k])),
            strength=found.strength[k][ordered].tolist(),
            p_value=None if p_value is None else p_value[k][ordered].tolist(),
        )
        for k, band_hz in enumerate(bands_hz)
    ]
    return result


def _lag_warnings(signals: NamedSignals, graph: Graph, max_lag: int) -> list[str]:
    names, warnings = signals.names, []
    undirected = np.triu(graph.linked & (graph.direction == 0))
    if undirected.any():
        at_zero = np.argwhere(undirected & (np.abs(graph.lag_s) <= SIMULTANEOUS_S))
        pairs = [f"{names[i]} with {names[j]}" for i, j in at_zero]
        warnings.append(
            f"{undirected.sum()} of {graph.linked.sum() // 2} links name no leader. A link without "
            "a clear lag may be one source seen twice, by leakage or a shared reference."
            + (f" At zero lag: {listing(pairs)}." if pairs else "")
        )
    if (np.abs(graph.lag_s[graph.linked]) * signals.timeline.sfreq_hz > max_lag - 0.5).any():
        warnings.append("A link's lag is at the end of the range searched. Raise max_lag_ms.")
    return warnings


def links_of(names: tuple[str, ...], graph: Graph) -> list[Link]:
    """List a graph's links, the strongest first."""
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
    return sorted(links, key=lambda link: -link.strength)


def graph_result(
    names: tuple[str, ...],
    graph: Graph,
    p_value: Floats | None,
    n_windows: int,
    warnings: list[str],
    leader: Leader | None = None,
) -> CoherenceResult:
    order = graph.leaders_first()
    ordered, out_strength = np.ix_(order, order), graph.out_strength
    return CoherenceResult(
        nodes=[Node(name=names[i], out_strength=out_strength[i]) for i in order],
        links=links_of(names, graph),
        strength=graph.strength[ordered].tolist(),
        lag_ms=(graph.lag_s[ordered] * 1000).tolist(),
        direction=graph.direction[ordered].tolist(),
        p_value=None if p_value is None else p_value[ordered].tolist(),
        leader=names[leader.row] if leader and leader.stability >= STABLE else None,
        leader_stability=leader.stability if leader else None,
        n_windows=n_windows,
        warnings=warnings,
    )
