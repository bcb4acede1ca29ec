"""The `pacs-export` job, and the step that makes its objects.

The objects are a step's artifacts, so that they can be downloaded even if sending fails. The
step imports highdicom and ReportLab only when it runs, which keeps them out of start-up.
"""

import shutil

from pydantic import Field

from farfield._errors import InputError
from farfield_jobs._context import Context
from farfield_jobs._kind import JobKind, Step
from farfield_jobs._pacs._results import ExportInputs, ObjectsParams, ObjectsResult
from farfield_jobs._workflow import share
from farfield_pacs._delivery import outgoing
from farfield_pacs._exchange import Archive, Link, confirm

_WORKFLOWS = ("seeg-network", "seeg-evoked", "meg-network", "scalp-deep-source")
KEPT = "Nothing is lost: the step 'objects' has the files, and exporting again makes no duplicates."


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


def _make(context: Context, params: ObjectsParams) -> ObjectsResult:
    from farfield_jobs._pacs._writing import write_objects

    return write_objects(context, params)


def _check(context: Context, params: ExportParams) -> None:
    if (kind := context.job("job").kind) not in _WORKFLOWS:
        raise InputError(f"The input 'job' must be one of {', '.join(_WORKFLOWS)}, not {kind}.")


def _plan(context: Context, params: ExportParams) -> list[Step]:
    return [Step("objects", OBJECTS.name, share(params, ObjectsParams), {"job": "job"})]


def _send(context: Context, archive: Archive, link: Link | None) -> list[str]:
    """One refusal does not hold back the other objects."""
    if link:
        # The PACS may have corrected the name since, and must not get the old one back.
        link = link.model_copy(update={"study": confirm(link, archive)})
    artifacts, sent, refused = context.steps["objects"].artifacts, [], []
    for done, (name, instance) in enumerate(outgoing(artifacts, link)):
        context.progress(done / len(artifacts), "sending")
        if why := archive.store(instance):
            refused.append(f"{name} ({why})")
        else:
            sent.append(name)
    if refused:
        raise InputError(
            f"The PACS refused {', '.join(refused)}, and accepted {', '.join(sent) or 'nothing'}. "
            f"Ask its administrator why. {KEPT}"
        )
    return sent


def _run(context: Context, params: ExportParams) -> ExportResult:
    exchange, step = context.confided(), context.steps["objects"]
    for name, path in step.artifacts.items():
        shutil.copyfile(path, context.artifact(name))
    made = ObjectsResult.model_validate(step.result)
    if exchange.archive is None:
        return ExportResult(**dict(made), pacs=None, linked=False, sent=[])
    link = exchange.link if exchange.is_links_archive else None
    sent = _send(context, exchange.archive, link)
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
