"""The `scalp-deep-source` workflow (Ternisien 2023): a source that the eye cannot see."""

import shutil
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from farfield._errors import InputError
from farfield.analyses._context import Context
from farfield.analyses._kind import JobKind, Step
from farfield.analyses._scalp._scalp_extraction import ExtractionParams, TrialParams
from farfield.analyses._scalp._scalp_results import AVERAGE, DeepSource
from farfield.analyses._scalp._scalp_signals import ScalpParams
from farfield.analyses._scalp._scalp_triggers import TriggersInputs, TriggersParams, events_of
from farfield.analyses._workflow import share, with_preset
from farfield.report._scalp import render_scalp

_PRESETS: dict[str, dict[str, Any]] = {
    "ternisien-2023": {
        "detector": "ica",
        "methods": ["infomax", "extended_infomax", "jade"],
        "max_steps": 1000,
        "reject": False,
    }
}


class DeepSourceParams(TriggersParams, TrialParams):
    preset: Literal["ternisien-2023"] | None = None
    """The paper's own settings, for every parameter that is not given."""
    detector: Literal["matched_filter", "ica", "screening"] | None = None
    """What gives the verdict. By default `matched_filter`, or `screening` without any trigger."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)


def _plan(context: Context, params: DeepSourceParams) -> list[Step]:
    triggering = share(params, TriggersParams)
    wants_triggers = len(context.inputs) > 1 or triggering != TriggersParams()
    if params.detector == "screening" and wants_triggers:
        raise InputError("Screening uses no events or depth channels. Give only the 'recording'.")
    if params.detector == "screening" or not (
        params.detector or wants_triggers or events_of(context)
    ):
        screening = share(params, ScalpParams)
        return [Step("screening", "scalp-screening", screening, {"recording": "recording"})]
    extracting = share(params, ExtractionParams, detector=params.detector or "matched_filter")
    return [
        Step("triggers", "scalp-triggers", triggering, {r: r for r in TriggersInputs.model_fields}),
        Step("extraction", "scalp-extraction", extracting, after={"triggers": "triggers"}),
    ]


def _run(context: Context, params: DeepSourceParams) -> DeepSource:
    steps, arrays = context.steps, {}
    fields: dict[str, Any] = {"detector": "screening"}
    warnings: list[str] = []
    for job in steps.values():
        assert job.result is not None
        warnings += job.result["warnings"]
        fields |= {"triggers": job.result} if job.kind == "scalp-triggers" else job.result
    if extraction := steps.get("extraction"):
        fields["detector"] = extraction.params["detector"]
        with np.load(
            shutil.copyfile(extraction.artifacts[AVERAGE], context.artifact(AVERAGE))
        ) as f:
            arrays = dict(f)
    ids = {name: job.id for name, job in steps.items()}
    result = DeepSource.model_validate(fields | {"steps": ids, "warnings": warnings})
    context.progress(0.3, "writing the report")
    # A label's free text may name the patient.
    shown = params.model_dump(mode="json") | {"event_labels": params.event_labels and "(given)"}
    page = render_scalp(result, arrays, shown, context.provenance)
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return result


KIND = JobKind(
    name="scalp-deep-source",
    summary="From scalp EEG and the times of deep spikes to a verdict, an electrode and a report.",
    inputs=TriggersInputs,
    params=DeepSourceParams,
    result=DeepSource,
    run=_run,
    plan=_plan,
    example={"inputs": {"recording": "<recording id>", "events": "<events id>"}},
)
