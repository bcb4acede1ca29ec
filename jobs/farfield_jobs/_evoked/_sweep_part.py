"""The `sweep-part` job: a run of neighbouring ICAs of a sweep, on one loading of the recording."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import AliasChoices, Field, model_validator

from farfield import _sources
from farfield._errors import InputError
from farfield._types import Answer, Floats, Given, part_of
from farfield.evoked._epochs import Trials, make_trials
from farfield.evoked._nested import nested_icas
from farfield.evoked._spheres import Sphere, correlations, share_of, subsets
from farfield.io.electrodes._contacts import Contacts
from farfield.preprocessing._geometry import locate_montage, middles
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.preprocessing._selection import select_channels
from farfield.results._evoked import TRIALS, EvokedResult
from farfield.results._network import Point, to_mm
from farfield.separation._decompose import Method, Solver
from farfield_jobs._components._separated import Separated, separation_of
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._evoked._shafts import Position, channels_of, distances_mm, find_shafts
from farfield_jobs._kind import ElectrodesId, JobId, JobKind, RecordingId
from farfield_jobs._signals import sources_of

_FEWEST_SAMPLES_PER_CHANNEL = 20


class SweepPartInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """The job that holds the reference component."""


class SphereParams(SignalParams):
    component: str | None = Field(None, max_length=40)
    """The reference. By default the strongest local response, else the first chosen source."""
    centre_mm: Position | None = Field(
        None, validation_alias=AliasChoices("centre_mm", "center_mm")
    )
    """The spheres' centre, in the electrodes' frame. By default, the reference's peak contact."""
    exclude_shafts: list[str] = Field([], max_length=256)
    """Shafts to leave out, beside the one on which the reference peaks."""
    n_radii: int | None = Field(20, ge=6, le=1024)
    """The ICAs for each sphere. Null gives one for each contact."""
    method: Method = "infomax"
    seed: int = Field(0, ge=0, lt=2**32)
    max_iter: int = Field(500, ge=1, le=10_000)


class SweepPartParams(SphereParams):
    sphere: Sphere = "growing"
    part: int = Field(0, ge=0)
    n_parts: int = Field(1, ge=1, le=64)

    @model_validator(mode="after")
    def _part_exists(self) -> Self:
        if self.part >= self.n_parts:
            raise ValueError("part must be below n_parts")
        return self


class SweepPoint(Answer):
    radius_mm: float
    n_channels: int
    correlation: float
    """Of the reference with the likest component, over the whole time."""
    evoked_correlation: float | None
    """Of their means over the trials. Null without events."""
    converged: bool


class SweepPartResult(Answer):
    reference: str
    shaft: str
    """The shaft on which the reference peaks, which is left out."""
    centre_mm: Point
    points: list[SweepPoint]
    warnings: list[str]


@dataclass(frozen=True)
class _Reference:
    name: str
    sources: _sources.Sources
    shaft: str
    position: Floats
    job: StoredJob


def _reference(context: Context, contacts: Contacts, component: str | None) -> _Reference:
    given = context.job("sources")
    job = given.steps.get("evoked", given)
    sources, separated = (
        sources_of(job, [component] if component else None),
        Separated(separation_of(job)),
    )
    wanted = list(sources.chosen)
    if job.kind == "evoked":
        responses = EvokedResult.model_validate(job.result).responses
        wanted = [one.name for one in sorted(responses, key=lambda one: one.locality != "local")]
    if component is None and not wanted:
        raise InputError(
            "No source responds or spikes, so the sweep has no reference. Check the events and "
            "`shaft`, or name a `component`."
        )
    name = component or wanted[0]
    sources = sources if name in sources.names else separated.sources
    row, geometry = sources.rows([name])[0], separated.geometry(context, contacts)
    assert sources.maps is not None
    values = sources.maps[geometry.rows, row]
    peak = int(np.abs(values - np.median(values)).argmax())
    shaft = geometry.contacts.shafts[np.abs(geometry.matrix[peak]).argmax()]
    alone = replace(sources, courses=sources.courses[[row]])
    return _Reference(name, alone, shaft, middles(geometry)[peak], job)


def _aligned(reference: _Reference, signals: Signals) -> Floats:
    """The reference at the signals' samples, and NaN where it has none."""
    times_s = signals.timeline.times(np.arange(signals.data.shape[1]))
    samples = reference.sources.timeline.samples(times_s)
    if np.sum(samples >= 0) < _FEWEST_SAMPLES_PER_CHANNEL * len(signals.data):
        raise InputError(
            f"The reference and the sweep share {np.sum(samples >= 0)} samples, too few for "
            f"{len(signals.data)} channels. Give both the same, longer time range."
        )
    return np.where(samples >= 0, reference.sources.courses[0, samples], np.nan)


def _trials(reference: _Reference, signals: Signals) -> Trials | None:
    if TRIALS not in reference.job.artifacts:
        return None
    with np.load(reference.job.artifacts[TRIALS]) as stored:
        start_s, stop_s = stored["times_s"][[0, -1]]
        return make_trials(stored["onsets_s"], signals.timeline, (start_s, stop_s))


def _likest(courses: Floats, target: Floats, trials: Trials | None) -> tuple[float, float | None]:
    known = np.isfinite(target)
    likeness = correlations(courses if known.all() else courses[:, known], target[known])
    best = round(float(likeness.max()), 4)
    if trials is None:
        return best, None
    means = trials.mean(np.array([courses[likeness.argmax()], np.nan_to_num(target)]))
    return best, round(float(correlations(means[:1], means[1])[0]), 4)


def check_reference(context: Context, params: SphereParams) -> None:
    if context.has("sources"):
        earlier = context.of(separation_of(context.job("sources")))
        if earlier.file("recording").path != context.file("recording").path:
            raise InputError("'sources' were separated from another recording. Name that one.")
    contacts = context.contacts()
    find_shafts(params.exclude_shafts, contacts)
    select_channels(context.recording(), contacts, params)


def _run(context: Context, params: SweepPartParams) -> SweepPartResult:
    recording, contacts = context.recording(), context.contacts()
    reference = _reference(context, contacts, params.component)
    unused = np.isin(
        contacts.shafts, [reference.shaft, *find_shafts(params.exclude_shafts, contacts)]
    )
    exclude = [*params.exclude, *channels_of(recording, contacts, unused.tolist())]
    settings = params.model_copy(update={"exclude": exclude})
    signals = load_signals(recording, contacts, settings, part_of(context.progress, 0, 0.1))
    geometry, rounding = (
        locate_montage(signals.montage, recording, contacts),
        rounding_covariance(recording, signals),
    )
    centre_mm = params.centre_mm or to_mm(reference.position)
    target, trials = _aligned(reference, signals), _trials(reference, signals)
    every = subsets(distances_mm(middles(geometry), centre_mm), params.sphere, params.n_radii)
    own = sorted(share_of(every, params.part, params.n_parts), key=lambda one: len(one.rows))
    solver = Solver(params.method, params.seed, max_iter=params.max_iter)
    icas = nested_icas(
        signals.data,
        [geometry.rows[one.rows] for one in own],
        rounding,
        solver,
        signals.timeline.pieces,
    )
    points = []
    for done, subset in enumerate(own):
        context.progress(0.1 + 0.9 * done / len(own), f"ICA of {len(subset.rows)} channels")
        ica = next(icas)
        whole, evoked = _likest(ica.courses, target, trials)
        points.append(
            SweepPoint(
                radius_mm=round(subset.radius, 2),
                n_channels=len(subset.rows),
                correlation=whole,
                evoked_correlation=evoked,
                converged=ica.converged,
            )
        )
    return SweepPartResult(
        reference=reference.name,
        shaft=reference.shaft,
        centre_mm=centre_mm,
        points=points if params.sphere == "growing" else points[::-1],
        warnings=signals.warnings,
    )


KIND = JobKind(
    name="sweep-part",
    summary="A step of a sweep: some of its ICAs, each compared with the reference component.",
    inputs=SweepPartInputs,
    params=SweepPartParams,
    result=SweepPartResult,
    run=_run,
    check=check_reference,
    step_only=True,
    example={
        "inputs": {
            "recording": "<recording id>",
            "electrodes": "<electrodes id>",
            "sources": "<evoked job id>",
        },
        "params": {"sphere": "shrinking", "part": 0, "n_parts": 4},
    },
)
