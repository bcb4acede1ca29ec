"""The `localization` job: where each source lies, and how far to trust that."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import AliasChoices, Field

from farfield import _sources
from farfield._errors import InputError
from farfield._types import Answer, Floats, Given
from farfield.analyses._context import Context
from farfield.analyses._kind import AnatomyId, ElectrodesId, JobId, JobKind
from farfield.analyses._located import Inverse, Located, LocateParams, Locator
from farfield.analyses._network import LocatedSource
from farfield.analyses._separated import Separated, check_component_names, separation_of
from farfield.analyses._separation import Component, SeparationParams
from farfield.forward._setup import check_forward, make_forward
from farfield.io._contacts import Contacts
from farfield.io._export_maps import write_map
from farfield.localization._fit import data_whitener
from farfield.localization._seeg import check_geometry
from farfield.localization._unmix import without_leaks
from farfield.localization._verdict import Finding
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._selection import select_channels
from farfield.report._tsv import write_tsv

REGIONS = "regions.npz"


class LocalizationInputs(Given):
    sources: JobId = Field(validation_alias=AliasChoices("sources", "job"))
    """A separation, or a workflow that has one."""
    electrodes: ElectrodesId | None = None
    """By default, those of the separation."""
    anatomy: AnatomyId | None = None


class LocalizationParams(LocateParams):
    method: Inverse = "dipole_scan"
    components: list[str] | None = Field(None, max_length=128)
    """The components to locate. By default, those that the separation chose."""


class LocalizationResult(Answer):
    frame: str
    head_model: str
    sources: list[LocatedSource]
    warnings: list[str]


def _contacts(context: Context) -> Contacts:
    separation = context.of(separation_of(context.job("sources")))
    contacts = context.contacts_if_any() or separation.contacts_if_any()
    if contacts is None:
        raise InputError("Locating needs the contacts' positions. Add the input 'electrodes'.")
    return contacts


def _check(context: Context, params: LocalizationParams) -> None:
    separation, contacts = separation_of(context.job("sources")), _contacts(context)
    seen, settings = context.of(separation), SeparationParams.model_validate(separation.params)
    recording = seen.recording()
    montage = select_channels(recording, seen.contacts_if_any(), settings).montage
    count = len(separation.result["components"]) if separation.result else len(montage.names)
    check_component_names(params.components, min(count, settings.n_components or count))
    geometry = locate_montage(montage, recording, contacts)
    check_geometry(geometry)
    check_forward(geometry.contacts, context.anatomy_if_any(), params)


def _doubts(component: Component) -> list[Finding]:
    if component.label in ("spiking", "fast_discharge"):
        return []
    if component.label == "background":
        return [Finding("uncertain", "The component shows neither repeated spikes nor a seizure.")]
    return [Finding("unreliable", f"The component is no brain source: {component.reason}")]


def _located_sources(
    separated: Separated, found: Sequence[Located], locator: Locator
) -> _sources.Sources:
    """The located components alone, at their positions."""
    every, names = separated.sources, tuple(one.source.name for one in found)
    assert every.maps is not None
    rows = every.rows(names)
    positions: Floats = np.array([one.source.position_mm for one in found]).reshape(-1, 3) / 1e3
    sources = replace(
        every,
        names=names,
        chosen=names,
        courses=every.courses[rows],
        maps=every.maps[:, rows],
        positions=positions,
    )
    if not found:
        return sources
    located = locator.geometry.rows
    covariance = separated.maps[names[0]].covariance[np.ix_(located, located)]
    whitener = data_whitener(covariance, locator.model.projector)
    return without_leaks(sources, located, np.array([one.values for one in found]).T, whitener)


def export_locations(context: Context, found: Sequence[Located], locator: Locator) -> None:
    forward, frame = locator.forward, locator.geometry.contacts.frame
    regions = {one.source.name: forward.space.points[one.region] for one in found}
    np.savez(context.artifact(REGIONS), allow_pickle=False, **regions)
    for one in found:
        write_map(context.artifact(f"map-{one.source.name}"), forward, one.image, frame)
    export_table(context, [one.source for one in found], frame)


def export_table(context: Context, sources: Sequence[LocatedSource], frame: str) -> None:
    fields = ("gof", "confidence_radius_mm", "reliability", "nearest_contact", "label")
    rows = [
        (one.name, *one.position_mm, frame, *(getattr(one, field) for field in fields))
        for one in sources
    ]
    header = ("name", "x_mm", "y_mm", "z_mm", "frame", *fields)
    write_tsv(context.artifact("sources.tsv"), header, rows)


def _run(context: Context, params: LocalizationParams) -> LocalizationResult:
    separated, contacts = Separated(separation_of(context.job("sources"))), _contacts(context)
    components = [separated.result.components[k] for k in separated.sources.rows(params.components)]
    geometry = separated.geometry(context, contacts)
    check_geometry(geometry)
    context.progress(0, "making the head model")
    forward = make_forward(geometry.contacts, context.anatomy_if_any(), params, context.cache)
    locator = Locator(geometry, forward, params, params.method)
    found = []
    for done, component in enumerate(components):
        context.progress(0.1 + 0.9 * done / len(components), f"locating {component.name}")
        measured = separated.maps[component.name]
        found.append(locator(component.name, "ica", measured, *_doubts(component)))
    sources = _located_sources(separated, found, locator)
    _sources.save_sources(context.artifact(_sources.ARTIFACT), sources)
    export_locations(context, found, locator)
    warnings = [*contacts.warnings, *forward.warnings]
    if missing := len(separated.result.channels) - len(geometry.rows):
        warnings.append(f"{missing} channels have no position, and are left out of the fit.")
    return LocalizationResult(
        frame=contacts.frame,
        head_model=forward.head_name,
        sources=[one.source for one in found],
        warnings=warnings,
    )


KIND = JobKind(
    name="localization",
    summary="Locate components by a dipole scan or sLORETA, and say how far to trust each place.",
    inputs=LocalizationInputs,
    params=LocalizationParams,
    result=LocalizationResult,
    run=_run,
    check=_check,
    example={
        "inputs": {"sources": "<separation job id>", "electrodes": "<electrodes id>"},
        "params": {"method": "dipole_scan", "components": ["IC3"]},
    },
)
