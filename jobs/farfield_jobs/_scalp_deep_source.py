"""The `scalp-deep-source` workflow as jobs: its steps, and the job that joins their results."""

import shutil
from collections.abc import Mapping

import numpy as np

from farfield._errors import InputError
from farfield.report._scalp import render_scalp
from farfield.results._scalp import AVERAGE, DeepSource
from farfield.scalp._verdict import Tested
from farfield.workflows._params import share
from farfield.workflows._scalp_deep_source import DeepSourceParams, is_screening
from farfield.workflows._scalp_signals import ScalpParams
from farfield.workflows._scalp_triggers import TriggersParams
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import JobId, JobKind, Step
from farfield_jobs._scalp_triggers import TriggersInputs, scalp_files
from farfield_jobs._workflow import check_rerun, steps_of


class DeepSourceInputs(TriggersInputs):
    sources: JobId | None = None
    """An earlier `scalp-deep-source` of these files, whose steps do not run again."""


def tested_by(steps: Mapping[str, StoredJob]) -> Tested:
    """What the finished steps of a workflow found, before any choice."""
    detector, arrays = "screening", {}
    if extraction := steps.get("extraction"):
        detector = extraction.params["detector"]
        with np.load(extraction.artifacts[AVERAGE]) as stored:
            arrays = dict(stored)
    tested = Tested.of({name: job.result or {} for name, job in steps.items()}, detector, arrays)
    tested.result.steps = {name: job.id for name, job in steps.items()}
    return tested


def _check(context: Context, params: DeepSourceParams) -> None:
    if context.has("sources"):
        check_rerun(context, KIND.name, "events", "depth_recording")
        if context.job("sources").result:
            tested_by(steps_of(context)).verdict(params.components)
    elif params.components is not None:
        raise InputError("components needs the input 'sources': the job that found them.")


def _plan(context: Context, params: DeepSourceParams) -> list[Step]:
    if context.has("sources"):
        return []
    if is_screening(scalp_files(context), params):
        screening = share(params, ScalpParams)
        return [Step("screening", "scalp-screening", screening, {"recording": "recording"})]
    triggering = share(params, TriggersParams)
    return [
        Step("triggers", "scalp-triggers", triggering, {r: r for r in TriggersInputs.model_fields}),
        Step("extraction", "scalp-extraction", params.extracting(), after={"triggers": "triggers"}),
    ]


def _run(context: Context, params: DeepSourceParams) -> DeepSource:
    steps = steps_of(context)
    tested = tested_by(steps)
    result = tested.verdict(params.components)
    if extraction := steps.get("extraction"):
        shutil.copyfile(extraction.artifacts[AVERAGE], context.artifact(AVERAGE))
    context.progress(0.3, "writing the report")
    page = render_scalp(result, tested.arrays, params.shown(), context.provenance)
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
