"""The `evoked` job: which sources of a separation respond to the events."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import AliasChoices, Field, model_validator
from scipy.optimize import linear_sum_assignment

from farfield import _sources
from farfield._types import Floats, Given, part_of
from farfield.evoked._epochs import Trials, make_trials
from farfield.evoked._events import Onsets, choose_onsets
from farfield.evoked._locality import Locality, locality
from farfield.evoked._locked import find_locked
from farfield.evoked._peak import evoked_peak
from farfield.evoked._significance import Rule, flip_p_values, make_rule, t_values
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import INTRACRANIAL, Recording
from farfield.localization import _measured
from farfield.preprocessing._geometry import Geometry, locate_montage
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.preprocessing._selection import select_channels
from farfield.preprocessing._timeline import Timeline
from farfield.results._evoked import (
    PEAK,
    TRIALS,
    ComponentTest,
    EvokedResult,
    Response,
    in_ms,
)
from farfield.separation._whitening import Whitening, make_whitening
from farfield.workflows._separation import check_component_names
from farfield_jobs._components._separated import Separated, separation_of
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import EventsId, JobId, JobKind

_LONGEST_WINDOW_S = 5.0
Seconds = Annotated[float, Field(ge=-10, le=10)]


class EvokedInputs(Given):
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """A separation, or a workflow that has one."""
    events: EventsId | None = None
    """By default, the recording's own annotations and triggers."""


class EvokedParams(Given):
    event_labels: list[str] | None = Field(None, min_length=1, max_length=1000)
    """The labels of the events to pool. By default, the commonest label."""
    window_s: tuple[Seconds, Seconds] | None = None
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
    measured: _measured.MeasuredMap
    p_value: float
    is_clear: bool
    is_added: bool = False


def onsets_of(context: Context, recording: Recording, params: EvokedParams) -> Onsets:
    events = context.events(recording) if context.has("events") else recording.events()
    return choose_onsets(events, params.event_labels)


def signal_params(separation: StoredJob) -> SignalParams:
    return SignalParams.model_validate({n: separation.params[n] for n in SignalParams.model_fields})


def _check(context: Context, params: ResponseParams) -> None:
    separation = separation_of(context.job("sources"))
    seen = context.of(separation)
    recording = seen.recording()
    chosen = select_channels(recording, seen.contacts_if_any(), signal_params(separation))
    count = len(separation.result["components"] if separation.result else chosen.montage.names)
    check_component_names(params.components, count)
    starts_s, stops_s = np.array([(span.start_s, span.stop_s) for span in chosen.spans]).T
    bounds = np.cumsum([0, *np.rint((stops_s - starts_s) * chosen.sfreq_hz).astype(int)])
    onsets = onsets_of(context, recording, params)
    make_trials(onsets.times_s, Timeline(chosen.sfreq_hz, starts_s, bounds), params.window_s)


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
    """A reference on the scalp responds too, and is no source to locate."""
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
    """Each response takes the name of the likest component."""
    found = find_locked(data, whitening, trials, params.alpha, params.seed)[: len(courses)]
    likeness = np.abs([courses @ one.course / one.course.std() for one in found])
    rows = linear_sum_assignment(likeness.reshape(-1, len(courses)), maximize=True)[1]
    return [
        _Found(f"IC{row + 1}", one.course, one.measured, one.p_value, one.margin > 1.5)
        for row, one in zip(rows, found, strict=True)
    ]


def _as_separated(separated: Separated, test: ComponentTest, is_added: bool = False) -> _Found:
    course = separated.sources.courses[separated.sources.names.index(test.name)]
    measured = separated.maps[test.name]
    return _Found(test.name, course, measured, test.p_value, test.p_value < 0.001, is_added)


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
        transient=bool(np.median(np.abs(wave)) < 0.45 * abs(wave[peak])),
        significant_ms=in_ms(rule.spans(t, trials)),
    )


def _save(context: Context, found: list[_Found], signals: Signals, trials: Trials) -> None:
    names, channels = tuple(one.name for one in found), signals.montage.names
    courses = np.array([one.course for one in found]).reshape(-1, signals.data.shape[1])
    maps = np.array([one.measured.values for one in found]).reshape(-1, len(channels)).T
    sources = _sources.Sources(names, courses, signals.timeline, names, {}, channels, maps)
    _sources.save_sources(context.artifact(_sources.ARTIFACT), sources)
    peaks = maps[np.abs(maps).argmax(axis=0), np.arange(len(found))]
    np.savez(
        context.artifact(TRIALS),
        names=np.array(names, str),
        onsets_s=signals.timeline.times(trials.samples),
        times_s=trials.times_s,
        trials=trials.cut((courses * peaks[:, None]).astype(np.float32)),
        channels=np.array(channels, str),
        maps=maps / peaks,
        evoked=trials.mean(signals.data),
    )


def _run(context: Context, params: ResponseParams) -> EvokedResult:
    separated = Separated(separation_of(context.job("sources")))
    seen, settings = context.of(separated.job), signal_params(separated.job)
    recording, contacts = seen.recording(), seen.contacts_if_any()
    signals = load_signals(recording, contacts, settings, part_of(context.progress, 0, 0.3))
    np.subtract(signals.data, signals.data.mean(axis=1, keepdims=True), out=signals.data)
    onsets, geometry = (
        onsets_of(context, recording, params),
        _geometry(signals, recording, contacts),
    )
    trials = make_trials(onsets.times_s, signals.timeline, params.window_s)
    context.progress(0.3, "testing the components")
    ica = separated.sources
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
    context.progress(0.6, "measuring the responses")
    if params.refine:
        data, whitening = _without_reference(signals, recording, geometry)
        found = _locked(data, whitening, trials, ica.courses, params)
    else:
        found = [
            _as_separated(separated, one)
            for one, known in zip(tests, separated.result.components, strict=True)
            if one.significant_ms
            and one.p_value <= params.alpha
            and known.label not in ("reference", "line_noise")
        ]
    if params.components is not None:
        kept = {one.name: one for one in found}
        found = [
            kept.get(tests[row].name) or _as_separated(separated, tests[row], is_added=True)
            for row in ica.rows(params.components)
        ]
    responses = {one.name: _describe(one, signals, trials, rule, geometry) for one in found}
    found.sort(key=lambda one: -responses[one.name].amplitude)
    peak = evoked_peak(signals.data, trials)
    _save(context, found, signals, trials)
    maps = {one.name: one.measured for one in found} | {PEAK: peak.measured}
    _measured.save_maps(context.artifact(_measured.ARTIFACT), maps)
    warnings = list(onsets.warnings)
    if lost := len(onsets.times_s) - len(trials.samples):
        warnings.append(
            f"{lost} of {len(onsets.times_s)} events were left out: their window meets an "
            "artefact, a gap or an end of the data."
        )
    return EvokedResult(
        n_trials=len(trials.samples),
        window_ms=in_ms([(trials.times_s[0], trials.times_s[-1])])[0],
        refined=params.refine,
        responses=[responses[one.name] for one in found],
        components=tests,
        t_threshold=round(rule.threshold, 2) if np.isfinite(rule.threshold) else None,
        peak_latency_ms=round(peak.latency_s * 1e3, 1),
        warnings=warnings,
    )


KIND = JobKind(
    name="evoked",
    summary="Find the sources of a separation that respond to events, with their single trials.",
    inputs=EvokedInputs,
    params=ResponseParams,
    result=EvokedResult,
    run=_run,
    check=_check,
    example={"inputs": {"sources": "<separation job id>", "events": "<events id>"}},
)
