"""The `epileptogenicity` job: the Epileptogenicity Index of each bipolar channel."""

from farfield._types import Given
from farfield.detection._epileptogenic_channels import (
    EpileptogenicityParams,
    check_epileptogenicity,
    rank_channels,
)
from farfield.report._epileptogenicity import render_epileptogenicity
from farfield.report._tsv import write_tsv
from farfield.results._markers import EpileptogenicityResult
from farfield_jobs._context import Context
from farfield_jobs._kind import ElectrodesId, EventsId, JobKind, RecordingId


class EpileptogenicityInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId | None = None
    events: EventsId | None = None
    """Searched for the seizure's onset, in place of the recording's own annotations."""


def _check(context: Context, params: EpileptogenicityParams) -> None:
    check_epileptogenicity(context.recording(), context.contacts_if_any(), params)


def _run(context: Context, params: EpileptogenicityParams) -> EpileptogenicityResult:
    recording, contacts = context.recording(), context.contacts_if_any()
    events = context.events(recording) if context.has("events") else None
    found = rank_channels(recording, contacts, params, events, context.progress)
    rows = ((c.name, c.ei, c.detected_s) for c in found.result.channels)
    write_tsv(context.artifact("epileptogenicity.tsv"), ["channel", "ei", "detected_s"], rows)
    context.progress(0.9, "Drawing the report")
    page = render_epileptogenicity(
        found, recording, contacts, params.model_dump(mode="json"), context.provenance
    )
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return found.result


KIND = JobKind(
    name="epileptogenicity",
    summary="Rank bipolar channels by how early and how fast they discharge in a seizure.",
    inputs=EpileptogenicityInputs,
    params=EpileptogenicityParams,
    result=EpileptogenicityResult,
    run=_run,
    check=_check,
    example={
        "inputs": {"recording": "<recording id>", "electrodes": "<electrodes id>"},
        "params": {"onset_s": 42.0},
    },
)
