"""The `scalp-deep-source` workflow (Ternisien 2023): a source that the eye cannot see."""

import shutil
from typing import Any, Literal

from pydantic import Field, model_validator

from farfield._errors import InputError
from farfield.report._scalp import render_scalp
from farfield.results._scalp import AVERAGE, DeepSource
from farfield.workflows._params import share, with_preset
from farfield_jobs._context import Context
from farfield_jobs._kind import JobId, JobKind, Step
from farfield_jobs._scalp._scalp_choice import Tested
from farfield_jobs._scalp._scalp_extraction import ExtractionParams, TrialParams
from farfield_jobs._scalp._scalp_signals import ScalpParams
from farfield_jobs._scalp._scalp_triggers import TriggersInputs, TriggersParams, events_of
from farfield_jobs._workflow import check_rerun, steps_of

_PRESETS: dict[str, dict[str, Any]] = {
    "ternisien-2023": {
        "detector": "ica",
        "methods": ["infomax", "extended_infomax", "jade"],
        "max_steps": 1000,
        "reject": False,
    }
}


class DeepSourceInputs(TriggersInputs):
    sources: JobId | None = None
    """An earlier `scalp-deep-source` of these files, whose steps do not run again."""


class DeepSourceParams(TriggersParams, TrialParams):
    preset: Literal["ternisien-2023"] | None = None
    """The paper's own settings, for every parameter that is not given."""
    detector: Literal["matched_filter", "ica", "screening"] | None = None
    """What gives the verdict. By default `matched_filter`, or `screening` without any trigger."""
    components: list[str] | None = Field(None, max_length=128)
    """With `sources`: the candidates to accept, in place of the test's verdict."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)


def _check(context: Context, params: DeepSourceParams) -> None:
    if context.has("sources"):
        check_rerun(context, KIND.name, "events", "depth_recording")
        if context.job("sources").result:
            Tested.by(steps_of(context)).verdict(params.components)
    elif params.components is not None:
        raise InputError("components needs the input 'sources': the job that found them.")


def _plan(context: Context, params: DeepSourceParams) -> list[Step]:
    if context.has("sources"):
        return []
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
    steps = steps_of(context)
    tested = Tested.by(steps)
    result = tested.verdict(params.components)
    if extraction := steps.get("extraction"):
        shutil.copyfile(extraction.artifacts[AVERAGE], context.artifact(AVERAGE))
    context.progress(0.3, "writing the report")
    # A label's free text may name the patient.
    shown = params.model_dump(mode="json") | {"event_labels": params.event_labels and "(given)"}
    page = render_scalp(result, tested.arrays, shown, context.provenance)
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return result


KIND = JobKind(
    name="scalp-deep-source",
    summary="From scalp EEG and the times of deep spikes to a verdict, an electrode and a report.",
    inputs=DeepSourceInputs,
    params=DeepSourceParams,
    result=DeepSource,
    run=_run,
    check=_check,
    plan=_plan,
    example={"inputs": {"recording": "<recording id>", "events": "<events id>"}},
)
