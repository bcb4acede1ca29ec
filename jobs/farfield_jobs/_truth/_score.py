"""The `score` job: how well an analysis of a simulated recording found its truth."""

from dataclasses import dataclass

import numpy as np
from pydantic import AliasChoices, Field
from scipy import signal
from scipy.optimize import linear_sum_assignment

from farfield._errors import InputError
from farfield._sources import Sources
from farfield._types import Answer, Floats, Given
from farfield.results._network import LocatedSource, SourceMethod
from farfield.simulation import _scores
from farfield_jobs._context import Context, StoredFile, StoredJob
from farfield_jobs._kind import JobId, JobKind
from farfield_jobs._signals import sources_of
from farfield_jobs._truth._simulation import RECORDING, TRUTH, SimulationResult

_SCORED = ("localization", "meg-network", "seeg-network")
_LEAST_CORRELATION = 0.2


class ScoreInputs(Given):
    simulation: JobId
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """A `localization`, `meg-network` or `seeg-network` job on the simulation's recording."""


class ScoreParams(Given):
    pass


class Match(Answer):
    truth: str
    source: str
    correlation: float
    """|R| over the spikes."""
    error_mm: float
    within_radius: bool


class MethodScore(Answer):
    method: SourceMethod
    matches: list[Match]
    """By the correlation of time courses."""
    missed: list[str]
    spurious: list[str]
    qofr: float
    """1 at best. A missed source counts as a flat time course."""
    qofl: float | None
    """1 at best, from distances in metres. Null where a source was missed."""
    cross_talk: float | None
    """|R| of the first two sources where only the first one spikes."""
    link_correlations: list[list[float]] | None
    """Partial correlations of the time courses of found links (rows) and true links (columns),
    in the order S1-S2, S1-S3, ..., S2-S3. Null where a source was missed."""
    link_qofr: float | None


class ScoreResult(Answer):
    methods: list[MethodScore]
    """One for each method that found a source."""


@dataclass(frozen=True)
class _Truth:
    result: SimulationResult
    courses: Floats
    """On the samples of the analysis."""
    times_s: Floats


def _origin(job: StoredJob) -> StoredJob:
    """The job that read the recording."""
    earlier = job.inputs.get("sources")
    return _origin(earlier) if isinstance(earlier, StoredJob) else job


def _check(context: Context, params: ScoreParams) -> None:
    simulation, job = context.job("simulation"), context.job("sources")
    if simulation.kind != "simulation" or job.kind not in _SCORED:
        raise InputError(
            f"Name a simulation as 'simulation', and as 'sources' one of: {', '.join(_SCORED)}."
        )
    read = _origin(job).inputs.get("recording")
    if not isinstance(read, StoredFile) or read.path != simulation.artifacts.get(RECORDING):
        raise InputError("'sources' did not analyse this simulation's recording. Name its own.")


def _truth(simulation: StoredJob, sources: Sources, band_hz: list[float] | None) -> _Truth:
    """The true time courses, through a filter of the analysis's band."""
    with np.load(simulation.artifacts[TRUTH]) as stored:
        courses, sfreq_hz = stored["courses"].astype(float), float(stored["sfreq_hz"])
    for edge, kind in zip(band_hz or (), ("highpass", "lowpass"), strict=False):
        if 0 < edge < sfreq_hz / 2:
            courses = signal.sosfiltfilt(
                signal.butter(4, edge, kind, fs=sfreq_hz, output="sos"), courses
            )
    times_s = sources.timeline.times(np.arange(sources.courses.shape[1]))
    clock = np.arange(courses.shape[1]) / sfreq_hz
    courses = np.array([np.interp(times_s, clock, course) for course in courses])
    return _Truth(SimulationResult.model_validate(simulation.result), courses, times_s)


def _score(truth: _Truth, sources: Sources, located: list[LocatedSource]) -> MethodScore:
    true, peaks = truth.result.sources, [np.array(one.spikes_s) for one in truth.result.sources]
    events = _scores.around(truth.times_s, np.concatenate(peaks))
    if not events.any():
        raise InputError("No simulated spike lies in the time that was analysed. Analyse more.")
    courses = sources.courses[sources.rows([one.name for one in located])].astype(float)
    alike = _scores.correlations(truth.courses[:, events], courses[:, events])
    found, places, matches = np.zeros_like(truth.courses), np.full((len(true), 3), np.nan), []
    for i, j in zip(*linear_sum_assignment(alike, maximize=True), strict=True):
        if alike[i, j] > _LEAST_CORRELATION:
            found[i], places[i] = courses[j], located[j].position_mm
            error = float(np.linalg.norm(places[i] - true[i].position_mm))
            within = error <= located[j].confidence_radius_mm
            matches.append(
                Match(
                    truth=true[i].name,
                    source=located[j].name,
                    correlation=alike[i, j],
                    error_mm=error,
                    within_radius=within,
                )
            )
    whole, links = len(matches) == len(true), None
    if whole and len(true) > 1 and sources.timeline.duration_s > len(true) ** 2 + 2:
        both = (
            _scores.link_courses(one, sources.timeline.sfreq_hz) for one in (truth.courses, found)
        )
        links = _scores.partial_correlations(*both)
    true_places = np.array([one.position_mm for one in true])
    is_pair = len(true) > 1 and found[:2].any(axis=1).all()
    return MethodScore(
        method=located[0].method,
        matches=matches,
        missed=[one.name for one in true if all(one.name != m.truth for m in matches)],
        spurious=[one.name for one in located if all(one.name != m.source for m in matches)],
        qofr=_scores.quality_of_reconstruction(truth.courses[:, events], found[:, events]),
        qofl=_scores.quality_of_localization(true_places / 1e3, places / 1e3) if whole else None,
        cross_talk=_scores.cross_talk(found, truth.times_s, peaks) if is_pair else None,
        link_correlations=None if links is None else links.tolist(),
        link_qofr=None if links is None else 1 - float(np.linalg.norm(links - np.eye(len(links)))),
    )


def _run(context: Context, params: ScoreParams) -> ScoreResult:
    simulation, job = context.job("simulation"), context.job("sources")
    assert job.result is not None and simulation.result is not None
    if not simulation.result["sources"]:
        raise InputError("The simulation has no sources, so every source found is spurious.")
    if job.result["frame"] != simulation.result["frame"]:
        raise InputError(
            f"The sources are in the frame '{job.result['frame']}' and the truth is in "
            f"'{simulation.result['frame']}'. Simulate and analyse with the same anatomy or none."
        )
    located = [LocatedSource.model_validate(one) for one in job.result["sources"]]
    if not located:
        return ScoreResult(methods=[])
    sources = sources_of(job.steps["localization"] if job.kind == "seeg-network" else job)
    truth = _truth(simulation, sources, _origin(job).params["band_hz"])
    methods = dict.fromkeys(one.method for one in located)
    return ScoreResult(
        methods=[
            _score(truth, sources, [one for one in located if one.method == m])
            for m in sorted(methods)
        ]
    )


KIND = JobKind(
    name="score",
    summary="Score the sources found in a simulated recording against its truth.",
    inputs=ScoreInputs,
    params=ScoreParams,
    result=ScoreResult,
    run=_run,
    check=_check,
    example={"inputs": {"simulation": "<simulation job id>", "sources": "<meg-network job id>"}},
)
