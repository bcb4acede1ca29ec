"""The `localization` job: where each source lies, and how far to trust that."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import AliasChoices, Field, model_validator

from farfield import _sources
from farfield._errors import InputError
from farfield._types import Given
from farfield.io._covariance import Covariance, open_covariance
from farfield.io.recordings._recording import Event
from farfield.localization._locator import AnyLocator, Located
from farfield.localization._params import BeamformerParams, LocalizationParams, PeakParams
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._selection import select_channels
from farfield.report._tsv import write_tsv
from farfield.results._localization import FullLocalizationResult
from farfield.results._network import LocatedSource
from farfield.workflows._beamformer import beamform, check_beamformer
from farfield.workflows._evoked_peak import check_peak, locate_peak
from farfield.workflows._localization import Localization, locate_components, regions_of
from farfield.workflows._separation import SeparationParams, check_component_names
from farfield.workflows._study import Study
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import (
    AnatomyId,
    CovarianceId,
    ElectrodesId,
    EventsId,
    JobId,
    JobKind,
    RecordingId,
)
from farfield_jobs._separated import Separated, separation_of
from farfield_jobs._workflow import study_of

REGIONS = "regions.npz"
KURTOSIS = "kurtosis.npz"

_OF_COMPONENTS = ["components", "min_gof"]
_OF_BEAMFORMER = [*BeamformerParams.model_fields, "points_mm"]
_OF_PEAK = [*PeakParams.model_fields, "events", "covariance"]


class LocalizationInputs(Given):
    sources: JobId | None = Field(None, validation_alias=AliasChoices("sources", "job"))
    """A separation, or a workflow that has one."""
    recording: RecordingId | None = None
    """In place of `sources`: for `lcmv`, or to locate an evoked peak."""
    electrodes: ElectrodesId | None = None
    """By default, those of the separation, or for scalp EEG the positions in the FIF."""
    anatomy: AnatomyId | None = None
    events: EventsId | None = None
    """By default, the recording's own."""
    covariance: CovarianceId | None = None
    """The noise of an evoked response's single trials. By default it is estimated."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if (self.sources is None) == (self.recording is None):
            raise ValueError("Give exactly one of the inputs 'sources' and 'recording'.")
        return self


def _refuse(context: Context, params: LocalizationParams, names: list[str], what: str) -> None:
    fields = LocalizationParams.model_fields
    given = [n for n in names if (not params.is_default(n) if n in fields else context.has(n))]
    if given:
        raise InputError(f"{what} does not take {', '.join(given)}. Leave that out.")


def _separated_study(context: Context, separation: StoredJob) -> Study:
    """The separation's recording, and its contacts unless this job has others."""
    seen = context.of(separation)
    contacts = context.contacts_if_any() or seen.contacts_if_any()
    return Study(seen.recording(), contacts, context.anatomy_if_any(), context.cache)


def _events_and_noise(
    context: Context, study: Study
) -> tuple[tuple[Event, ...] | None, Covariance | None]:
    events = context.events_if_any(study.recording)
    if not context.has("covariance"):
        return events, None
    return events, open_covariance(context.file("covariance").path, context.cache)


def _check_components(context: Context, params: LocalizationParams) -> None:
    separation = separation_of(context.job("sources"))
    study, settings = (
        _separated_study(context, separation),
        SeparationParams.model_validate(separation.params),
    )
    own_contacts = context.of(separation).contacts_if_any()
    montage = select_channels(study.recording, own_contacts, settings).montage
    count = len(separation.result["components"]) if separation.result else len(montage.names)
    check_component_names(params.components, min(count, settings.n_components or count))
    placed = study.sensor_array(montage)
    placed.check(params.head(placed))


def _check(context: Context, params: LocalizationParams) -> None:
    if params.method == "lcmv":
        if context.has("sources"):
            raise InputError("lcmv works on a recording. Give 'recording' in place of 'sources'.")
        _refuse(context, params, [*_OF_PEAK, *_OF_COMPONENTS], "lcmv")
        check_beamformer(study_of(context), params)
    elif context.has("sources"):
        unused = [*_OF_PEAK, *_OF_BEAMFORMER, *SignalParams.model_fields]
        _refuse(context, params, unused, "Locating components")
        _check_components(context, params)
    else:
        _refuse(
            context,
            params,
            [*_OF_BEAMFORMER, *_OF_COMPONENTS, "merge_phases"],
            "Locating an evoked peak",
        )
        study = study_of(context)
        check_peak(study, params, *_events_and_noise(context, study))


def export_locations(
    context: Context,
    found: Sequence[Located],
    locator: AnyLocator,
    candidates: Sequence[Located] = (),
) -> None:
    every = [*found, *candidates]
    np.savez(context.artifact(REGIONS), allow_pickle=False, **regions_of(every, locator))
    for one in every:
        locator.write_map(context.artifact(f"map-{one.source.name}"), one.image)
    export_table(context, [one.source for one in found], locator.frame)


def export_table(context: Context, sources: Sequence[LocatedSource], frame: str) -> None:
    fields = (
        "gof",
        "confidence_radius_mm",
        "reliability",
        "nearest_contact",
        "label",
        "probability",
    )
    rows = [
        (one.name, *one.position_mm, frame, *(getattr(one, field) for field in fields))
        for one in sources
    ]
    header = ("name", "x_mm", "y_mm", "z_mm", "frame", *fields)
    write_tsv(context.artifact("sources.tsv"), header, rows)


def _locate(context: Context, params: LocalizationParams) -> Localization:
    if context.has("sources"):
        job = separation_of(context.job("sources"))
        study = _separated_study(context, job)
        separation = Separated(job).restored(study.recording, study.contacts)
        return locate_components(study, separation, params, context.progress)
    study = study_of(context)
    if params.method == "lcmv":
        return beamform(study, params, context.progress)
    return locate_peak(study, params, *_events_and_noise(context, study), context.progress)


def _run(context: Context, params: LocalizationParams) -> FullLocalizationResult:
    located = _locate(context, params)
    locator = located.prepared.locator
    if (kurtosis := located.kurtosis) is not None:
        space = locator.model.lead.space
        np.savez(
            context.artifact(KURTOSIS),
            points=space.points,
            spacing=space.spacing,
            kurtosis=kurtosis,
        )
        locator.write_map(context.artifact("kurtosis"), kurtosis)
    if located.sources is not None:
        _sources.save_sources(context.artifact(_sources.ARTIFACT), located.sources)
    export_locations(context, located.found, locator, located.candidates)
    return located.result


KIND = JobKind(
    name="localization",
    summary="Locate components or an evoked peak, or map a recording with a beamformer.",
    inputs=LocalizationInputs,
    params=LocalizationParams,
    result=FullLocalizationResult,
    run=_run,
    check=_check,
    example={
        "inputs": {"sources": "<separation job id>", "electrodes": "<electrodes id>"},
        "params": {"method": "dipole_scan", "components": ["IC3"]},
    },
)
