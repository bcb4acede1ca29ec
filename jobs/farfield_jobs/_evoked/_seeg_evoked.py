"""The `seeg-evoked` workflow (López-Madrona 2023): separate, test the responses, locate them."""

import shutil
from typing import Any, Literal, Self

import numpy as np
from pydantic import AliasChoices, Field, model_validator

from farfield._errors import InputError
from farfield._types import Given
from farfield.localization._locator import LocateParams
from farfield.preprocessing._selection import select_channels
from farfield.report._evoked import render_evoked
from farfield.results._evoked import TRIALS, EvokedNetwork, EvokedResult, EvokedSource
from farfield.workflows._params import share, with_preset
from farfield.workflows._separation import SeparationParams
from farfield_jobs._components._separated import Separated, separation_of
from farfield_jobs._context import Context
from farfield_jobs._evoked._evoked import EvokedParams, ResponseParams
from farfield_jobs._evoked._evoked_localization import EvokedLocalizationResult
from farfield_jobs._evoked._shafts import Position, channels_of, distances_mm, find_shafts
from farfield_jobs._kind import (
    AnatomyId,
    ElectrodesId,
    EventsId,
    JobId,
    JobKind,
    RecordingId,
    Step,
)
from farfield_jobs._locations._localization import REGIONS, export_table
from farfield_jobs._workflow import check_same_recording

Preset = Literal["lopez-madrona-2023"]

FILES = {"recording": "recording", "electrodes": "electrodes"}
PAPERS_TEST: dict[str, Any] = {
    "band_hz": None,
    "resample_hz": None,
    "reject": False,
    "refine": False,
    "alpha": 1.0,
}
_PRESETS = {"lopez-madrona-2023": PAPERS_TEST | {"weighting": "none", "head_model": "bem3"}}
_FEWEST_CONTACTS = 8


class SeegEvokedInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId
    events: EventsId | None = None
    """By default, the recording's own annotations and triggers."""
    anatomy: AnatomyId | None = None
    sources: JobId | None = None
    """An earlier separation or workflow of this recording, so that only the later steps run."""


class SeegEvokedParams(ResponseParams, LocateParams, SeparationParams):
    preset: Preset | None = None
    """The paper's own settings, for every parameter that is not given."""
    centre_mm: Position | None = Field(
        None, validation_alias=AliasChoices("centre_mm", "center_mm")
    )
    """Use only the contacts around this point, in the electrodes' frame. By default, all."""
    radius_mm: float = Field(40.0, gt=0, le=500)
    """How far from `centre_mm` a contact may lie."""
    exclude_shafts: list[str] = Field([], max_length=256)
    """Shafts to leave out."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)

    @model_validator(mode="after")
    def _radius_has_a_centre(self) -> Self:
        if self.centre_mm is None and not self.is_default("radius_mm"):
            raise ValueError("radius_mm needs centre_mm")
        return self


def separating(context: Context, params: SeparationParams, exclude: list[str]) -> SeparationParams:
    """Plain ICA without the channels `exclude`."""
    # The default band is narrowed for a slow recording, but would be refused as the step's own.
    band_hz = select_channels(context.recording(), context.contacts(), params).passband.band_hz
    exclude = list(dict.fromkeys([*params.exclude, *exclude]))
    return share(params, SeparationParams, band_hz=band_hz, exclude=exclude, refine=False)


def _left_out(context: Context, params: SeegEvokedParams) -> list[str]:
    contacts = context.contacts()
    unused = np.isin(contacts.shafts, find_shafts(params.exclude_shafts, contacts))
    if params.centre_mm is not None:
        unused |= distances_mm(contacts.positions, params.centre_mm) > params.radius_mm
    if unused.any() and (left := np.sum(~unused)) < _FEWEST_CONTACTS:
        raise InputError(
            f"{left} contacts are left, and locating takes {_FEWEST_CONTACTS}. Raise radius_mm, "
            f"leave out fewer shafts, or check that centre_mm is in the frame '{contacts.frame}'."
        )
    return channels_of(context.recording(), contacts, unused.tolist())


def _check(context: Context, params: SeegEvokedParams) -> None:
    if context.has("sources"):
        check_same_recording(context, separation_of(context.job("sources")))


def _plan(context: Context, params: SeegEvokedParams) -> list[Step]:
    head, events = {"electrodes": "electrodes", "anatomy": "anatomy"}, {"events": "events"}
    testing, locating = share(params, ResponseParams), share(params, LocateParams)
    locate = Step("localization", "evoked-localization", locating, head, {"sources": "evoked"})
    if context.has("sources"):
        return [Step("evoked", "evoked", testing, events | {"sources": "sources"}), locate]
    ica = separating(context, params, _left_out(context, params))
    return [
        Step("separation", "separation", ica, FILES),
        Step("evoked", "evoked", testing, events, {"sources": "separation"}),
        locate,
    ]


def shown_params(params: EvokedParams) -> dict[str, Any]:
    """A label's free text may name the patient."""
    hidden = {"event_labels": "(given)"} if params.event_labels else {}
    return params.model_dump(mode="json") | hidden


def _run(context: Context, params: SeegEvokedParams) -> EvokedNetwork:
    separated, steps = Separated(separation_of(context.steps["evoked"])), context.steps
    evoked = EvokedResult.model_validate(steps["evoked"].result)
    located = EvokedLocalizationResult.model_validate(steps["localization"].result)
    # Maps measured from the trials do not suffer from a recording that is short for ICA.
    notes = [w for w in separated.result.warnings if not (params.refine and "ICA" in w)]
    network = EvokedNetwork(
        frame=located.frame,
        sources=[
            EvokedSource(**source.model_dump(), out_strength=0, n_spikes=0, response=response)
            for source, response in zip(located.sources, evoked.responses, strict=False)
        ],
        links=[],
        steps={"separation": separated.job.id} | {name: job.id for name, job in steps.items()},
        warnings=list(dict.fromkeys([*notes, *evoked.warnings, *located.warnings])),
        n_trials=evoked.n_trials,
        window_ms=evoked.window_ms,
        channels=separated.result.channels,
        components=evoked.components,
        evoked_peak=located.evoked_peak,
        peak_latency_ms=evoked.peak_latency_ms,
    )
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
