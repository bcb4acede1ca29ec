"""The `scalp-extraction` job: whether the scalp shows a source at the triggers, and where."""

import numpy as np

from farfield._errors import InputError
from farfield._types import Given
from farfield.results._scalp import AVERAGE, TRIGGERS, ExtractionResult
from farfield.workflows._scalp_extraction import ExtractionParams, check_extraction, extract_source
from farfield.workflows._scalp_triggers import TriggersParams
from farfield_jobs._context import Context
from farfield_jobs._kind import JobId, JobKind
from farfield_jobs._scalp_triggers import scalp_files


class ExtractionInputs(Given):
    triggers: JobId
    """A `scalp-triggers` job."""


def _inputs_of(context: Context) -> Context:
    if (job := context.job("triggers")).kind != "scalp-triggers":
        raise InputError(f"'triggers' must be a job of kind scalp-triggers, not {job.kind}.")
    return context.of(job)


def _check(context: Context, params: ExtractionParams) -> None:
    files = scalp_files(_inputs_of(context))
    check_extraction(files, TriggersParams.model_validate(context.job("triggers").params), params)


def _run(context: Context, params: ExtractionParams) -> ExtractionResult:
    recording = _inputs_of(context).recording()
    with np.load(context.job("triggers").artifacts[TRIGGERS]) as stored:
        onsets_s, amplitudes = stored["onsets_s"], stored["amplitudes"]
    found = extract_source(recording, onsets_s, amplitudes, params, context.progress)
    np.savez(context.artifact(AVERAGE), allow_pickle=False, **found.arrays)
    return found.result


KIND = JobKind(
    name="scalp-extraction",
    summary="Test scalp EEG for a source at the triggers, and run the trials of Ternisien 2023.",
    inputs=ExtractionInputs,
    params=ExtractionParams,
    result=ExtractionResult,
    run=_run,
    check=_check,
    step_only=True,
    example={"inputs": {"triggers": "<scalp-triggers job id>"}},
)
