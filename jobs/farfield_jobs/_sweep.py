"""The `sweep` workflow as jobs: its steps, and the job that joins their results."""

from dataclasses import replace

from pydantic import AliasChoices, Field

from farfield._errors import InputError
from farfield._types import Given
from farfield.preprocessing._selection import select_channels
from farfield.report._sweep import render_sweep
from farfield.report._tsv import write_tsv
from farfield.results._evoked import EvokedResult
from farfield.results._sweep import SweepPartResult, SweepResult
from farfield.workflows._params import share
from farfield.workflows._responses import EvokedParams, onsets_of
from farfield.workflows._seeg_evoked import shown_params
from farfield.workflows._sweep import (
    SPHERES,
    SweepParams,
    SweepPartParams,
    check_sweep,
    count_parts,
    join_parts,
    reference_ica,
)
from farfield_jobs._context import Context
from farfield_jobs._kind import ElectrodesId, EventsId, JobId, JobKind, RecordingId, Step
from farfield_jobs._seeg_evoked import FILES
from farfield_jobs._separated import Separated, separation_of
from farfield_jobs._sweep_part import check_reference


class SweepInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId
    events: EventsId | None = None
    """By default the recording's own. Without any, the reference is a spiking component."""
    sources: JobId | None = Field(None, validation_alias=AliasChoices("sources", "job"))
    """An earlier job of this recording that holds the reference component."""


def _check(context: Context, params: SweepParams) -> None:
    check_reference(context, params)
    if context.has("sources") and params.shaft is not None:
        raise InputError("The input 'sources' and `shaft` both give the reference. Give one.")
    check_sweep(context.recording(), context.contacts(), params, context.has("sources"))


def _has_events(context: Context, params: SweepParams) -> bool:
    if context.has("events") or params.event_labels:
        return True
    try:
        onsets_of(context.recording(), None, params)
    except InputError:
        return False
    return True


def _reference_steps(context: Context, params: SweepParams) -> list[Step]:
    """The last of them holds the reference. With none, the input `sources` does."""
    testing = Step("evoked", "evoked", share(params, EvokedParams), {"events": "events"})
    if context.has("sources"):
        given = {"events": "events", "sources": "sources"}
        return [replace(testing, inputs=given)] if context.has("events") else []
    settings = reference_ica(context.recording(), context.contacts(), params)
    if not _has_events(context, params):
        spiking = settings.model_copy(update={"refine": params.refine})
        return [Step("separation", "separation", spiking, FILES)]
    return [
        Step("separation", "separation", settings, FILES),
        replace(testing, after={"sources": "separation"}),
    ]


def _plan(context: Context, params: SweepParams) -> list[Step]:
    steps = _reference_steps(context, params)
    inputs = FILES if steps else FILES | {"sources": "sources"}
    after = {"sources": steps[-1].name} if steps else {}
    channels = len(select_channels(context.recording(), context.contacts(), params).montage.names)
    n_parts = count_parts(min(params.n_radii or channels, channels))
    for sphere in SPHERES:
        for part in range(n_parts):
            settings = share(params, SweepPartParams, sphere=sphere, part=part, n_parts=n_parts)
            steps.append(Step(f"{sphere}-{part + 1}", "sweep-part", settings, inputs, after))
    return steps


def _run(context: Context, params: SweepParams) -> SweepResult:
    jobs = [job for job in context.steps.values() if job.kind == "sweep-part"]
    jobs.sort(key=lambda job: job.params["part"])
    parts = [(job.params["sphere"], SweepPartResult.model_validate(job.result)) for job in jobs]
    evoked = context.steps.get("evoked")
    notes = EvokedResult.model_validate(evoked.result).warnings if evoked else []
    separated = Separated(separation_of(context.steps["growing-1"]))
    result = join_parts(parts, separated.geometry(context, context.contacts()).contacts, notes)
    result.steps = {name: job.id for name, job in context.steps.items()}
    fields = ("radius_mm", "n_channels", "correlation", "evoked_correlation")
    rows = [(s, *(getattr(one, f) for f in fields)) for s in SPHERES for one in getattr(result, s)]
    write_tsv(context.artifact("sweep.tsv"), ("sphere", *fields), rows)
    page = render_sweep(result, context.contacts(), shown_params(params), context.provenance)
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return result


KIND = JobKind(
    name="sweep",
    summary="Repeat ICA inside and outside a growing sphere, to find how far a source is seen.",
    inputs=SweepInputs,
    params=SweepParams,
    result=SweepResult,
    run=_run,
    check=_check,
    plan=_plan,
    example={
        "inputs": {
            "recording": "<recording id>",
            "electrodes": "<electrodes id>",
            "events": "<events id>",
        },
        "params": {"shaft": "H'"},
    },
)
