"""The `sweep-part` job: a run of neighbouring ICAs of a sweep, on one loading of the recording."""

import numpy as np
from pydantic import AliasChoices, Field

from farfield._types import Given
from farfield.preprocessing._selection import select_channels
from farfield.results._evoked import TRIALS, EvokedResult
from farfield.results._sweep import SweepPartResult
from farfield.workflows._shafts import find_shafts
from farfield.workflows._sweep import SphereParams, SweepPartParams, choose_reference, sweep_part
from farfield_jobs._context import Context
from farfield_jobs._kind import ElectrodesId, JobId, JobKind, RecordingId
from farfield_jobs._separated import Separated, separation_of
from farfield_jobs._signals import sources_of
from farfield_jobs._workflow import check_same_recording


class SweepPartInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """The job that holds the reference component."""


def check_reference(context: Context, params: SphereParams) -> None:
    if context.has("sources"):
        check_same_recording(context, separation_of(context.job("sources")))
    contacts = context.contacts()
    find_shafts(params.exclude_shafts, contacts)
    select_channels(context.recording(), contacts, params)


def _run(context: Context, params: SweepPartParams) -> SweepPartResult:
    given, contacts = context.job("sources"), context.contacts()
    job = given.steps.get("evoked", given)
    sources = sources_of(job, [params.component] if params.component else None)
    separated = Separated(separation_of(job))
    responses = EvokedResult.model_validate(job.result).responses if job.kind == "evoked" else None
    geometry = separated.geometry(context, contacts)
    reference = choose_reference(sources, separated.sources, responses, geometry, params.component)
    trials = None
    if TRIALS in job.artifacts:
        with np.load(job.artifacts[TRIALS]) as stored:
            trials = {name: stored[name] for name in ("onsets_s", "times_s")}
    return sweep_part(context.recording(), contacts, reference, trials, params, context.progress)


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
