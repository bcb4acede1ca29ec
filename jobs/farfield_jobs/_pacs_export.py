"""The `pacs-export` job, and the step that makes its objects.

The objects are a step's artifacts, so that they can be downloaded even if sending fails. The
step imports highdicom and ReportLab only when it runs, which keeps them out of start-up.
"""

import shutil
from datetime import UTC, datetime

from pydantic import Field

from farfield._errors import InputError
from farfield._types import Given
from farfield.workflows._params import share
from farfield_jobs._context import Context
from farfield_jobs._kind import WORKFLOWS, JobId, JobKind, Step
from farfield_pacs._delivery import send
from farfield_pacs._exchange import digest
from farfield_pacs._identity import Pseudonym
from farfield_pacs._placement import Frames
from farfield_pacs._results import ObjectsResult


class ExportInputs(Given):
    job: JobId
    """A `seeg-network`, `seeg-evoked`, `meg-network` or `scalp-deep-source` workflow."""


class ObjectsParams(Given):
    same_frame: bool = False
    """State that the workflow's scanner frame is that of the linked MR series, where the workflow
    did not use the retrieved anatomy. A wrong statement puts the regions in the wrong place."""


class ExportParams(ObjectsParams):
    pacs: str | None = Field(None, min_length=1, max_length=200)
    """The id or name of a registered PACS. By default that of the link, or else the only one."""
    send: bool = True
    """False only makes the objects, to be downloaded. No PACS is then needed."""


class ExportResult(ObjectsResult):
    pacs: str | None
    """The id of the PACS that was sent to."""
    linked: bool
    """Whether the objects went into the linked study, and not into one under the pseudonym."""
    sent: list[str]
    """The objects that the PACS accepted, by the names of their artifacts."""


def _frames(workflow: Context, same_frame: bool) -> Frames:
    anatomy = workflow.anatomy_if_any()
    options = workflow.file("electrodes").options if workflow.has("electrodes") else {}
    affine = options.get("voxel_affine_mm")
    return Frames(
        to_frame=anatomy.to_frame if anatomy else {},
        anatomy_sha256=digest(workflow.file("anatomy").path) if anatomy else None,
        voxel_affine_mm=affine if affine and workflow.contacts().unit == "voxel" else None,
        same_frame=same_frame,
    )


def _make(context: Context, params: ObjectsParams) -> ObjectsResult:
    from farfield_pacs._objects import write_objects

    job, exchange = context.job("job"), context.pacs_exchange()
    finished_at = datetime.fromisoformat(job.provenance["finished_at"]).astimezone(UTC)
    return write_objects(
        Pseudonym(exchange.subject_id, exchange.label, job.id, finished_at),
        job.artifacts["report.html"].read_text(encoding="utf-8"),
        job.result or {},
        link=exchange.link,
        frames=lambda: _frames(context.of(job), params.same_frame),
        path_of=context.artifact,
        progress=context.progress,
    )


def _check(context: Context, params: ExportParams) -> None:
    if (kind := context.job("job").kind) not in WORKFLOWS:
        raise InputError(f"The input 'job' must be one of {', '.join(WORKFLOWS)}, not {kind}.")


def _plan(context: Context, params: ExportParams) -> list[Step]:
    return [Step("objects", OBJECTS.name, share(params, ObjectsParams), {"job": "job"})]


def _run(context: Context, params: ExportParams) -> ExportResult:
    exchange, step = context.pacs_exchange(), context.steps["objects"]
    for name, path in step.artifacts.items():
        shutil.copyfile(path, context.artifact(name))
    made = ObjectsResult.model_validate(step.result)
    if exchange.archive is None:
        return ExportResult(**dict(made), pacs=None, linked=False, sent=[])
    link = exchange.link if exchange.is_links_archive else None
    sent = send(step.artifacts, exchange.archive, link, context.progress)
    if exchange.link and not link:
        made.warnings.append(
            "The subject is linked to another PACS, so this one got the pseudonym, not the patient."
        )
    if unsent := [one.artifact for one in made.objects if one.artifact not in sent]:
        made.warnings.append(
            f"{', '.join(unsent)} was not sent: its MR series is not linked in this PACS."
        )
    return ExportResult(**dict(made), pacs=params.pacs, linked=link is not None, sent=sent)


OBJECTS = JobKind(
    name="pacs-objects",
    summary="Make a workflow's PDF and DICOM objects, under the pseudonym.",
    inputs=ExportInputs,
    params=ObjectsParams,
    result=ObjectsResult,
    run=_make,
    example={"inputs": {"job": "<workflow id>"}},
    step_only=True,
)

KIND = JobKind(
    name="pacs-export",
    summary="Send a workflow's report, figures and confidence regions to a PACS.",
    inputs=ExportInputs,
    params=ExportParams,
    result=ExportResult,
    run=_run,
    check=_check,
    plan=_plan,
    example={"inputs": {"job": "<workflow id>"}},
)
