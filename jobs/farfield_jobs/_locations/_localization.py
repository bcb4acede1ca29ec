"""The `localization` job: where each source lies, and how far to trust that."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import AliasChoices, Field, model_validator

from farfield import _sources
from farfield._errors import InputError
from farfield._types import Answer, Given
from farfield.preprocessing._params import SignalParams
from farfield.report._tsv import write_tsv
from farfield.results._network import LocatedSource
from farfield_jobs._context import Context
from farfield_jobs._kind import (
    AnatomyId,
    CovarianceId,
    ElectrodesId,
    EventsId,
    JobId,
    JobKind,
    RecordingId,
)
from farfield_jobs._locations._beamformed import beamform, check_beamformer
from farfield_jobs._locations._locate_components import check_components, locate_components
from farfield_jobs._locations._locate_peak import check_peak, locate_peak
from farfield_jobs._locations._located import AnyLocator, Located
from farfield_jobs._locations._locating import (
    BeamformerParams,
    LocalizationParams,
    PeakParams,
    VirtualElectrode,
)

REGIONS = "regions.npz"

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


class LocalizationResult(Answer):
    frame: str
    head_model: str
    sources: list[LocatedSource]
    candidates: list[LocatedSource] = Field([])
    """The doubtful sources, the most probable first."""
    warnings: list[str]


class FullLocalizationResult(LocalizationResult):
    virtual_electrodes: list[VirtualElectrode]
    """For `lcmv`: the signals in `sources.npz`."""
    latency_ms: float | None
    """For an evoked peak: its time from the event."""


def _refuse(context: Context, params: LocalizationParams, names: list[str], what: str) -> None:
    fields = LocalizationParams.model_fields
    given = [n for n in names if (not params.is_default(n) if n in fields else context.has(n))]
    if given:
        raise InputError(f"{what} does not take {', '.join(given)}. Leave that out.")


def _check(context: Context, params: LocalizationParams) -> None:
    if params.method == "lcmv":
        if context.has("sources"):
            raise InputError("lcmv works on a recording. Give 'recording' in place of 'sources'.")
        _refuse(context, params, [*_OF_PEAK, *_OF_COMPONENTS], "lcmv")
        check_beamformer(context, params)
    elif context.has("sources"):
        unused = [*_OF_PEAK, *_OF_BEAMFORMER, *SignalParams.model_fields]
        _refuse(context, params, unused, "Locating components")
        check_components(context, params)
    else:
        _refuse(
            context,
            params,
            [*_OF_BEAMFORMER, *_OF_COMPONENTS, "merge_phases"],
            "Locating an evoked peak",
        )
        check_peak(context, params)


def export_locations(
    context: Context,
    found: Sequence[Located],
    locator: AnyLocator,
    candidates: Sequence[Located] = (),
) -> None:
    every = [*found, *candidates]
    regions = {one.source.name: locator.model.lead.space.points[one.region] for one in every}
    np.savez(context.artifact(REGIONS), allow_pickle=False, **regions)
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


def _run(context: Context, params: LocalizationParams) -> FullLocalizationResult:
    if params.method == "lcmv":
        outcome = beamform(context, params)
    elif context.has("sources"):
        outcome = locate_components(context, params, params.method)
    else:
        outcome = locate_peak(context, params, params.method)
    prepared = outcome.prepared
    if outcome.sources is not None:
        _sources.save_sources(context.artifact(_sources.ARTIFACT), outcome.sources)
    export_locations(context, outcome.found, prepared.locator, outcome.candidates)
    return FullLocalizationResult(
        frame=prepared.locator.frame,
        head_model=prepared.head_model,
        sources=[one.source for one in outcome.found],
        candidates=[one.source for one in outcome.candidates],
        virtual_electrodes=outcome.virtual_electrodes,
        latency_ms=outcome.latency_ms,
        warnings=[*outcome.warnings, *prepared.warnings],
    )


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
