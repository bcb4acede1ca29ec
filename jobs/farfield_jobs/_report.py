"""The `report` job: a finished workflow's report, with markers drawn beside its sources."""

from dataclasses import replace

from farfield._errors import InputError
from farfield._types import Answer, Given
from farfield.results._network import SpikeNetwork
from farfield_jobs._context import Context
from farfield_jobs._kind import JobId, JobKind
from farfield_jobs._network_report import markers_of, network_report
from farfield_jobs._workflow import steps_of

_MARKERS = ("spikes", "epileptogenicity")


class ReportInputs(Given):
    job: JobId
    """A `seeg-network` workflow."""
    spikes: JobId | None = None
    """A `spikes` job on the channels of any recording of this implantation."""
    epileptogenicity: JobId | None = None


class ReportParams(Given):
    pass


class ReportResult(Answer):
    markers: list[str]
    """The markers that `report.html` shows."""
    warnings: list[str]


def _check(context: Context, params: ReportParams) -> None:
    for role in context.inputs:
        job, kind = context.job(role), role if role in _MARKERS else "seeg-network"
        if job.kind != kind:
            raise InputError(f"The input '{role}' must be a job of kind {kind}, not {job.kind}.")
        if "recording" not in job.inputs:
            raise InputError(
                "These spikes were counted on sources, so they cannot be drawn on contacts. "
                "Run the spikes job on a recording."
            )


def _run(context: Context, params: ReportParams) -> ReportResult:
    job = context.job("job")
    given = {role: context.job(role) for role in _MARKERS if context.has(role)}
    network = SpikeNetwork.model_validate(job.result)
    steps = network.steps | {role: marker.id for role, marker in given.items()}
    workflow = replace(context.of(job), provenance={**job.provenance, "report": context.provenance})
    markers = markers_of(workflow, steps_of(workflow) | given)
    page = network_report(
        workflow, network.model_copy(update={"steps": steps}), job.params, markers
    )
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return ReportResult(
        markers=[name for name in _MARKERS if name in steps],
        warnings=[
            f"{marker.title}: no channel matches one of the workflow's contacts, so none is drawn."
            for marker in markers
            if not marker.placed.any()
        ],
    )


KIND = JobKind(
    name="report",
    summary="Draw spike rates and the Epileptogenicity Index beside a workflow's sources.",
    inputs=ReportInputs,
    params=ReportParams,
    result=ReportResult,
    run=_run,
    check=_check,
    example={"inputs": {"job": "<seeg-network job id>", "spikes": "<spikes job id>"}},
)
