"""The `score` job: how well an analysis of a simulated recording found its truth."""

import numpy as np
from pydantic import AliasChoices, Field

from farfield._errors import InputError
from farfield._types import Given
from farfield.results._network import LocatedSource
from farfield.results._simulation import ScoreResult, SimulationResult
from farfield.simulation._matching import Truth, score_sources
from farfield_jobs._context import Context, StoredFile, StoredJob
from farfield_jobs._kind import JobId, JobKind
from farfield_jobs._signals import sources_of
from farfield_jobs._simulation import RECORDING, TRUTH

_SCORED = ("localization", "meg-network", "seeg-network")


class ScoreInputs(Given):
    simulation: JobId
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """A `localization`, `meg-network` or `seeg-network` job on the simulation's recording."""


class ScoreParams(Given):
    pass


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
    true = SimulationResult.model_validate(simulation.result).sources
    with np.load(simulation.artifacts[TRUTH]) as stored:
        truth = Truth(true, stored["courses"], float(stored["sfreq_hz"]))
    return score_sources(truth, sources, located, _origin(job).params["band_hz"])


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
