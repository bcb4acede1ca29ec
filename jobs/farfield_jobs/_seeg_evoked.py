"""The `seeg-evoked` workflow as jobs: its steps, and the job that joins their results."""

import shutil

import numpy as np

from farfield._types import Given
from farfield.localization._locator import LocateParams
from farfield.report._evoked import render_evoked
from farfield.results._evoked import TRIALS, EvokedLocalizationResult, EvokedNetwork, EvokedResult
from farfield.workflows._params import share
from farfield.workflows._responses import ResponseParams
from farfield.workflows._seeg_evoked import (
    SeegEvokedParams,
    join_evoked_steps,
    plain_ica,
    shown_params,
    unused_channels,
)
from farfield_jobs._context import Context
from farfield_jobs._kind import AnatomyId, ElectrodesId, EventsId, JobId, JobKind, RecordingId, Step
from farfield_jobs._localization import REGIONS, export_table
from farfield_jobs._separated import Separated, separation_of
from farfield_jobs._workflow import check_same_recording

FILES = {"recording": "recording", "electrodes": "electrodes"}


class SeegEvokedInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId
    events: EventsId | None = None
    """By default, the recording's own annotations and triggers."""
    anatomy: AnatomyId | None = None
    sources: JobId | None = None
    """An earlier separation or workflow of this recording, so that only the later steps run."""


def _check(context: Context, params: SeegEvokedParams) -> None:
    if context.has("sources"):
        check_same_recording(context, separation_of(context.job("sources")))


def _plan(context: Context, params: SeegEvokedParams) -> list[Step]:
    head, events = {"electrodes": "electrodes", "anatomy": "anatomy"}, {"events": "events"}
    testing, locating = share(params, ResponseParams), share(params, LocateParams)
    locate = Step("localization", "evoked-localization", locating, head, {"sources": "evoked"})
    if context.has("sources"):
        return [Step("evoked", "evoked", testing, events | {"sources": "sources"}), locate]
    recording, contacts = context.recording(), context.contacts()
    ica = plain_ica(recording, contacts, params, unused_channels(recording, contacts, params))
    return [
        Step("separation", "separation", ica, FILES),
        Step("evoked", "evoked", testing, events, {"sources": "separation"}),
        locate,
    ]


def _run(context: Context, params: SeegEvokedParams) -> EvokedNetwork:
    separated, steps = Separated(separation_of(context.steps["evoked"])), context.steps
    evoked = EvokedResult.model_validate(steps["evoked"].result)
    located = EvokedLocalizationResult.model_validate(steps["localization"].result)
    network = join_evoked_steps(separated.result, evoked, located, params)
    network.steps = {"separation": separated.job.id} | {name: job.id for name, job in steps.items()}
    export_table(context, network.sources, network.frame)
    shutil.copyfile(steps["evoked"].artifacts[TRIALS], context.artifact(TRIALS))
    context.progress(0.3, "writing the report")
    with (
        np.load(context.artifact(TRIALS)) as trials,
        np.load(steps["localization"].artifacts[REGIONS]) as regions,
    ):
        page = render_evoked(
            network=network,
            trials=dict(trials),
            contacts=separated.geometry(context, context.contacts()).contacts,
            regions=dict(regions),
            params=shown_params(params),
            provenance=context.provenance,
        )
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return network


KIND = JobKind(
    name="seeg-evoked",
    summary="From an SEEG recording, its coordinates and events to located responses and a report.",
    inputs=SeegEvokedInputs,
    params=SeegEvokedParams,
    result=EvokedNetwork,
    run=_run,
    check=_check,
    plan=_plan,
    example={
        "inputs": {
            "recording": "<recording id>",
            "electrodes": "<electrodes id>",
            "events": "<events id>",
        },
        "params": {"centre_mm": [-42, -22, 8], "radius_mm": 40, "exclude_shafts": ["H'"]},
    },
)
