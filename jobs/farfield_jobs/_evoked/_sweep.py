"""The `sweep` workflow (López-Madrona 2023): from how far away ICA recovers a component."""

from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import AliasChoices, Field, model_validator

from farfield._errors import InputError
from farfield._types import Given
from farfield.evoked._spheres import Sphere
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._selection import select_channels
from farfield.report._sweep import render_sweep
from farfield.report._tsv import write_tsv
from farfield.results._sweep import SweepResult, change_of, trends_of
from farfield.workflows._params import share, with_preset
from farfield.workflows._separation import SeparationParams, check_component_names
from farfield_jobs._components._separated import Separated, separation_of
from farfield_jobs._context import Context
from farfield_jobs._evoked._evoked import EvokedParams, onsets_of
from farfield_jobs._evoked._seeg_evoked import (
    FILES,
    PAPERS_TEST,
    Preset,
    separating,
    shown_params,
)
from farfield_jobs._evoked._shafts import channels_of, find_shafts
from farfield_jobs._evoked._sweep_part import (
    SphereParams,
    SweepPartParams,
    SweepPartResult,
    SweepPoint,
    check_reference,
)
from farfield_jobs._kind import ElectrodesId, EventsId, JobId, JobKind, RecordingId, Step

_PRESETS = {"lopez-madrona-2023": PAPERS_TEST | {"n_radii": None}}
_SPHERES: tuple[Sphere, ...] = ("growing", "shrinking")
_ICAS_PER_PART = 50  # all but the first of a part start warm


class SweepInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId
    events: EventsId | None = None
    """By default the recording's own. Without any, the reference is a spiking component."""
    sources: JobId | None = Field(None, validation_alias=AliasChoices("sources", "job"))
    """An earlier job of this recording that holds the reference component."""


class SweepParams(SphereParams, EvokedParams):
    preset: Preset | None = None
    """The paper's own settings, for every parameter that is not given."""
    shaft: str | None = Field(None, max_length=100)
    """The shaft through the source. The reference is separated from its contacts alone. By
    default it is separated from all contacts."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)


def _check(context: Context, params: SweepParams) -> None:
    check_reference(context, params)
    if context.has("sources") and params.shaft is not None:
        raise InputError("The input 'sources' and `shaft` both give the reference. Give one.")
    recording, contacts = context.recording(), context.contacts()
    montage = select_channels(recording, contacts, params).montage
    if not context.has("sources"):
        check_component_names([params.component] if params.component else None, len(montage.names))
    shafts = set(locate_montage(montage, recording, contacts).contacts.shafts)
    own = find_shafts([params.shaft] if params.shaft else [], contacts)
    if len(shafts - set(find_shafts(params.exclude_shafts, contacts)) | set(own)) < 2:
        raise InputError("A sweep takes a shaft beside that of the reference. Leave fewer out.")


def _has_events(context: Context, params: SweepParams) -> bool:
    if context.has("events") or params.event_labels:
        return True
    try:
        onsets_of(context, context.recording(), params)
    except InputError:
        return False
    return True


def _reference_steps(context: Context, params: SweepParams) -> list[Step]:
    """The last of them holds the reference. With none, the input `sources` does."""
    testing = Step("evoked", "evoked", share(params, EvokedParams), {"events": "events"})
    if context.has("sources"):
        given = {"events": "events", "sources": "sources"}
        return [replace(testing, inputs=given)] if context.has("events") else []
    contacts = context.contacts()
    others = np.isin(contacts.shafts, find_shafts(params.exclude_shafts, contacts))
    if params.shaft is not None:
        others = ~np.isin(contacts.shafts, find_shafts([params.shaft], contacts))
    exclude = channels_of(context.recording(), contacts, others.tolist())
    settings = separating(context, share(params, SeparationParams), exclude)
    if not _has_events(context, params):
        spiking = settings.model_copy(update={"refine": params.refine})
        return [Step("separation", "separation", spiking, FILES)]
    return [
        Step("separation", "separation", settings, FILES),
        replace(testing, after={"sources": "separation"}),
    ]


def count_parts(n_icas: int) -> int:
    return -(-n_icas // _ICAS_PER_PART)


def _plan(context: Context, params: SweepParams) -> list[Step]:
    steps = _reference_steps(context, params)
    inputs = FILES if steps else FILES | {"sources": "sources"}
    after = {"sources": steps[-1].name} if steps else {}
    channels = len(select_channels(context.recording(), context.contacts(), params).montage.names)
    n_parts = count_parts(min(params.n_radii or channels, channels))
    for sphere in _SPHERES:
        for part in range(n_parts):
            settings = share(params, SweepPartParams, sphere=sphere, part=part, n_parts=n_parts)
            steps.append(Step(f"{sphere}-{part + 1}", "sweep-part", settings, inputs, after))
    return steps


def _warnings(context: Context, parts: list[SweepPartResult]) -> list[str]:
    warnings = [note for part in parts for note in part.warnings]
    if evoked := context.steps.get("evoked"):
        warnings += (evoked.result or {})["warnings"]
    separated = Separated(separation_of(context.steps["growing-1"]))
    if len(set(separated.geometry(context, context.contacts()).contacts.shafts)) > 1:
        warnings.append(
            "The reference draws on the swept contacts too, which raises the correlations. Set "
            "`shaft` for an independent one."
        )
    if unsettled := sum(not point.converged for part in parts for point in part.points):
        warnings.append(f"{unsettled} of the ICAs did not converge. Raise max_iter.")
    return list(dict.fromkeys(warnings))


def _run(context: Context, params: SweepParams) -> SweepResult:
    jobs = [job for job in context.steps.values() if job.kind == "sweep-part"]
    jobs.sort(key=lambda job: job.params["part"])
    parts = [SweepPartResult.model_validate(job.result) for job in jobs]
    curves: dict[str, list[SweepPoint]] = {"growing": [], "shrinking": []}
    for job, part in zip(jobs, parts, strict=True):
        curves[job.params["sphere"]] += part.points
    if not (growing := curves["growing"]):
        raise InputError("Only one channel lies off the reference's shaft. Leave fewer out.")
    radii_mm, whole, evoked = np.array(
        [(one.radius_mm, one.correlation, one.evoked_correlation) for one in growing], float
    ).T
    changepoint, reach_mm = change_of(curves["shrinking"])
    result = SweepResult(
        frame=context.contacts().frame,
        **parts[0].model_dump(include={"reference", "shaft", "centre_mm"}),
        growing=growing,
        shrinking=curves["shrinking"],
        best_radius_mm=radii_mm[whole.argmax()],
        best_correlation=whole.max(),
        trends=trends_of(radii_mm, whole),
        evoked_trends=None if np.isnan(evoked).any() else trends_of(radii_mm, evoked),
        changepoint=changepoint,
        reach_mm=reach_mm,
        steps={name: job.id for name, job in context.steps.items()},
        warnings=_warnings(context, parts),
    )
    fields = ("radius_mm", "n_channels", "correlation", "evoked_correlation")
    rows = [(s, *(getattr(one, f) for f in fields)) for s in _SPHERES for one in curves[s]]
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
