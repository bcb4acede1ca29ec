"""Find the sources of a separation that respond to events, and locate them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.optimize import linear_sum_assignment

from farfield._sources import Sources
from farfield._types import Floats, Given, Progress, no_progress, part_of
from farfield.evoked._epochs import Trials, make_trials
from farfield.evoked._events import Onsets, choose_onsets
from farfield.evoked._locality import locality
from farfield.evoked._locked import find_locked
from farfield.evoked._peak import evoked_peak
from farfield.evoked._significance import Rule, flip_p_values, make_rule, t_values
from farfield.forward._setup import make_forward
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import INTRACRANIAL, Event, Recording
from farfield.localization._locator import Located, LocateParams, Locator
from farfield.localization._measured import MeasuredMap
from farfield.localization._seeg import check_geometry
from farfield.localization._verdict import Finding
from farfield.preprocessing._geometry import Geometry, locate_montage
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.preprocessing._selection import Selection
from farfield.results._evoked import (
    PEAK,
    ComponentTest,
    EvokedLocalizationResult,
    EvokedResult,
    Locality,
    Response,
    in_ms,
)
from farfield.separation._whitening import Whitening, make_whitening
from farfield.workflows._separation import Separation

_LONGEST_WINDOW_S = 5.0
_MOST_LOCATED = 8
_CLEAR_MARGIN = 1.5
"""A response is clear when its statistic is this many times the largest under random signs."""
_CLEAR_P = 0.001
"""Likewise for a component of ICA: no random signs of the 1,999 may have reached it."""
_TRANSIENT_SHARE = 0.45
"""A transient's median size is under this share of its peak. A steady sine's is 0.71."""
_Seconds = Annotated[float, Field(ge=-10, le=10)]


class EvokedParams(Given):
    event_labels: list[str] | None = Field(None, min_length=1, max_length=1000)
    """The labels of the events to pool. By default, the commonest label."""
    window_s: tuple[_Seconds, _Seconds] | None = None
    """The start and end of a trial, from its event. By default -0.2 to 0.8 s, or less where events
    come faster."""
    refine: bool = True
    """Find and measure responses in the whitened mean of the trials. Otherwise a response is a
    component of ICA that passes the t-test."""
    lfdr: float = Field(0.2, gt=0, lt=1)
    """The local false discovery rate at which the t-test is significant."""
    min_duration_ms: float = Field(20.0, ge=0, le=1000)
    """How long the t-test must stay significant."""
    alpha: float = Field(0.002, ge=0.0005, le=1)
    """The chance of finding a response where there is none, by random signs. 1 gives no test."""
    seed: int = Field(0, ge=0, lt=2**32)

    @model_validator(mode="after")
    def _possible_test(self) -> Self:
        if self.window_s and not 0 < self.window_s[1] - self.window_s[0] <= _LONGEST_WINDOW_S:
            raise ValueError("window_s must be [start, end] in seconds, and at most 5 s long")
        if self.refine and self.alpha > 0.2:
            raise ValueError("alpha must be at most 0.2 unless refine is false")
        return self


class ResponseParams(EvokedParams):
    components: list[str] | None = Field(None, max_length=128)
    """The responses to keep, by default all. Another component joins them with ICA's own map."""


@dataclass(frozen=True)
class _Found:
    name: str
    course: Floats
    measured: MeasuredMap
    p_value: float
    is_clear: bool
    is_added: bool = False


@dataclass(frozen=True)
class Responses:
    result: EvokedResult
    sources: Sources
    maps: Mapping[str, MeasuredMap]
    """Of each response, and of the channels' mean under the name `PEAK`."""
    trials: Mapping[str, NDArray[Any]]
    """`names`, `channels`, `onsets_s` and `times_s`; in volts, `trials` (responses, trials, times)
    and `evoked` (channels, times); and `maps` (channels, responses), each peaking at 1."""


@dataclass(frozen=True)
class LocatedResponses:
    result: EvokedLocalizationResult
    found: list[Located]
    locator: Locator


def onsets_of(recording: Recording, events: Sequence[Event] | None, params: EvokedParams) -> Onsets:
    """Choose the trials' onsets among `events`, or else among the recording's own."""
    return choose_onsets(recording.events() if events is None else events, params.event_labels)


def check_trials(
    recording: Recording, selection: Selection, events: Sequence[Event] | None, params: EvokedParams
) -> None:
    """Refuse events and a window that leave too few trials, before any sample is read."""
    onsets = onsets_of(recording, events, params)
    make_trials(onsets.times_s, selection.timeline, params.window_s)


def _geometry(signals: Signals, recording: Recording, contacts: Contacts | None) -> Geometry | None:
    if contacts is None or not set(signals.types) <= set(INTRACRANIAL):
        return None
    return locate_montage(signals.montage, recording, contacts)


def _locality(values: Floats, geometry: Geometry | None) -> Locality | None:
    if geometry is None:
        return None
    potentials = np.linalg.lstsq(geometry.matrix, values[geometry.rows])[0]
    return locality(potentials, geometry.contacts)


def _without_reference(
    signals: Signals, recording: Recording, geometry: Geometry | None
) -> tuple[Floats, Whitening]:
    """Project out the reference: one on the scalp responds too, and is no source to locate."""
    common = np.zeros(len(signals.data))
    if geometry is not None:
        common[geometry.rows] = np.round(geometry.matrix.sum(axis=1), 9)
    projector = np.eye(len(common)) - np.outer(common, common) / (common @ common or 1)
    data = projector.astype(np.float32) @ signals.data
    rounding = projector @ rounding_covariance(recording, signals) @ projector
    spread = data[:, ::7].std(axis=1, dtype=float)
    return data, make_whitening(data, None, np.where(spread > 0, spread, 1), rounding)


def _locked(
    data: Floats, whitening: Whitening, trials: Trials, courses: Floats, params: EvokedParams
) -> list[_Found]:
    """Find responses in the trials' mean, and name each after the component most like it."""
    found = find_locked(data, whitening, trials, params.alpha, params.seed)[: len(courses)]
    likeness = np.abs([courses @ one.course / one.course.std() for one in found])
    rows = linear_sum_assignment(likeness.reshape(-1, len(courses)), maximize=True)[1]
    return [
        _Found(f"IC{row + 1}", one.course, one.measured, one.p_value, one.margin > _CLEAR_MARGIN)
        for row, one in zip(rows, found, strict=True)
    ]


def _as_separated(separation: Separation, test: ComponentTest, is_added: bool = False) -> _Found:
    course = separation.sources.courses[separation.sources.names.index(test.name)]
    measured = separation.maps[test.name]
    return _Found(test.name, course, measured, test.p_value, test.p_value < _CLEAR_P, is_added)


def _describe(
    one: _Found, signals: Signals, trials: Trials, rule: Rule, geometry: Geometry | None
) -> Response:
    wave, values = trials.mean(one.course[None])[0], one.measured.values
    t, peak = t_values(one.course[None], trials)[0], int(np.abs(wave).argmax())
    return Response(
        name=one.name,
        latency_ms=round(trials.times_s[peak] * 1e3, 1),
        amplitude=np.abs(wave[peak] * values).max(),
        peak_channel=signals.montage.names[np.abs(values).argmax()],
        locality=_locality(values, geometry),
        p_value=one.p_value,
        clear=one.is_clear,
        added=one.is_added,
        transient=bool(np.median(np.abs(wave)) < _TRANSIENT_SHARE * abs(wave[peak])),
        significant_ms=in_ms(rule.spans(t, trials)),
    )


def _as_sources(found: list[_Found], signals: Signals) -> Sources:
    names, channels = tuple(one.name for one in found), signals.montage.names
    courses = np.array([one.course for one in found]).reshape(-1, signals.data.shape[1])
    maps = np.array([one.measured.values for one in found]).reshape(-1, len(channels)).T
    return Sources(names, courses, signals.timeline, names, {}, channels, maps)


def _trial_arrays(sources: Sources, signals: Signals, trials: Trials) -> dict[str, NDArray[Any]]:
    maps = sources.maps
    assert maps is not None
    peaks = maps[np.abs(maps).argmax(axis=0), np.arange(len(sources.names))]
    return {
        "names": np.array(sources.names, str),
        "onsets_s": signals.timeline.times(trials.samples),
        "times_s": trials.times_s,
        "trials": trials.cut((sources.courses * peaks[:, None]).astype(np.float32)),
        "channels": np.array(sources.channels, str),
        "maps": maps / peaks,
        "evoked": trials.mean(signals.data),
    }


def find_responses(
    recording: Recording,
    contacts: Contacts | None,
    separation: Separation,
    reading: SignalParams,
    events: Sequence[Event] | None,
    params: ResponseParams,
    progress: Progress = no_progress,
) -> Responses:
    """Test every component across the trials, and measure the maps of those that respond.

    `reading` holds the channels, times and filter with which `separation` was made.
    """
    signals = load_signals(recording, contacts, reading, part_of(progress, 0, 0.3))
    np.subtract(signals.data, signals.data.mean(axis=1, keepdims=True), out=signals.data)
    onsets = onsets_of(recording, events, params)
    geometry = _geometry(signals, recording, contacts)
    trials = make_trials(onsets.times_s, signals.timeline, params.window_s)
    progress(0.3, "testing the components")
    ica = separation.sources
    assert ica.maps is not None
    t = t_values(ica.courses, trials)
    rule = make_rule(t, params.lfdr, params.min_duration_ms / 1e3)
    p_values = flip_p_values(ica.courses, trials, rule.shortest_s, params.seed)
    tests = [
        ComponentTest(
            name=name,
            locality=_locality(ica.maps[:, row], geometry),
            largest_t=round(np.abs(t[row]).max(), 2),
            significant_ms=in_ms(rule.spans(t[row], trials)),
            p_value=p_values[row],
        )
        for row, name in enumerate(ica.names)
    ]
    progress(0.6, "measuring the responses")
    if params.refine:
        data, whitening = _without_reference(signals, recording, geometry)
        found = _locked(data, whitening, trials, ica.courses, params)
    else:
        found = [
            _as_separated(separation, one)
            for one, known in zip(tests, separation.result.components, strict=True)
            if one.significant_ms
            and one.p_value <= params.alpha
            and known.label not in ("reference", "line_noise")
        ]
    if params.components is not None:
        kept = {one.name: one for one in found}
        found = [
            kept.get(tests[row].name) or _as_separated(separation, tests[row], is_added=True)
            for row in ica.rows(params.components)
        ]
    responses = {one.name: _describe(one, signals, trials, rule, geometry) for one in found}
    found.sort(key=lambda one: -responses[one.name].amplitude)
    peak = evoked_peak(signals.data, trials)
    maps = {one.name: one.measured for one in found} | {PEAK: peak.measured}
    warnings = list(onsets.warnings)
    if lost := len(onsets.times_s) - len(trials.samples):
        warnings.append(
            f"{lost} of {len(onsets.times_s)} events were left out: their window meets an "
            "artefact, a gap or an end of the data."
        )
    result = EvokedResult(
        n_trials=len(trials.samples),
        window_ms=in_ms([(trials.times_s[0], trials.times_s[-1])])[0],
        refined=params.refine,
        responses=[responses[one.name] for one in found],
        components=tests,
        t_threshold=round(rule.threshold, 2) if np.isfinite(rule.threshold) else None,
        peak_latency_ms=round(peak.latency_s * 1e3, 1),
        warnings=warnings,
    )
    sources = _as_sources(found, signals)
    return Responses(result, sources, maps, _trial_arrays(sources, signals, trials))


def _doubts(response: Response, refined: bool) -> Iterator[Finding]:
    if response.p_value > 0.05:
        yield Finding("unreliable", "Random signs of the trials often give as large a response.")
    elif not response.clear:
        yield Finding(
            "uncertain", "The response barely stands out from random signs of the trials."
        )
    if not response.transient:
        yield Finding("uncertain", "It lasts all through the window, like a rhythm in step.")
    if response.added:
        yield Finding("uncertain", "A reviewer accepted it; the test found no response of its own.")
    if response.added or not refined:
        yield Finding("uncertain", "The radius leaves out what ICA mixes into a component's map.")


def locate_responses(
    evoked: EvokedResult,
    maps: Mapping[str, MeasuredMap],
    geometry: Geometry,
    contacts: Contacts,
    anatomy: Anatomy | None,
    cache: Path,
    params: LocateParams,
    progress: Progress = no_progress,
) -> LocatedResponses:
    """Scan for a dipole behind each response, and behind the channels' mean at its peak."""
    check_geometry(geometry)
    progress(0, "making the head model")
    forward = make_forward(geometry.contacts, anatomy, params, cache)
    locator = Locator(geometry, forward, params)
    responses = evoked.responses
    found, peak = [], None
    for done, one in enumerate(responses[:_MOST_LOCATED]):
        progress(0.1 + 0.9 * done / (len(responses) + 1), f"locating {one.name}")
        found.append(locator(one.name, "ica", maps[one.name], *_doubts(one, evoked.refined)))
    if found:
        mixed = Finding("uncertain", "The mean's peak may be noise, or hold several sources.")
        peak = locator(PEAK, "evoked", maps[PEAK], mixed).source
    warnings = [*contacts.warnings, *forward.warnings]
    if len(responses) > _MOST_LOCATED:
        warnings.append(f"Of {len(responses)} responses, the strongest {len(found)} were located.")
    result = EvokedLocalizationResult(
        frame=contacts.frame,
        head_model=forward.head_name,
        sources=[one.source for one in found],
        evoked_peak=peak,
        warnings=warnings,
    )
    return LocatedResponses(result, found, locator)
