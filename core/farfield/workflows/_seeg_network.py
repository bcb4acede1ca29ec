"""The SEEG workflow of Medina Villalon 2024: separate, locate, and find the leaders."""

from contextlib import suppress
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from farfield._errors import InputError
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.connectivity._coherence import link_signals, source_signals
from farfield.connectivity._params import CoherenceParams
from farfield.detection._epileptogenic_channels import (
    EpileptogenicityParams,
    check_epileptogenicity,
    rank_channels,
)
from farfield.detection._spike_rates import SpikesParams, count_in_channels
from farfield.forward._setup import check_forward
from farfield.io._local_files import PathLike
from farfield.localization._locator import Inverse, LocateParams
from farfield.localization._params import LocalizationParams
from farfield.localization._seeg import check_geometry
from farfield.preprocessing._geometry import Geometry, locate_montage, middles
from farfield.preprocessing._selection import select_channels
from farfield.report._epileptogenicity import index_marker
from farfield.report._markers import Marker
from farfield.report._network import network_figure, render_network
from farfield.report._spike_rates import spike_marker
from farfield.results._coherence import CoherenceResult
from farfield.results._localization import LocalizationResult
from farfield.results._network import LocatedSource, RankedSource, SpikeNetwork
from farfield.results._separation import SeparationResult
from farfield.workflows._inputs import ElectrodesLike, RawLike, open_study
from farfield.workflows._localization import locate_components, regions_of
from farfield.workflows._params import parse_params, share, with_preset
from farfield.workflows._result import NetworkResult, library_provenance
from farfield.workflows._separation import (
    SeparationParams,
    check_component_names,
    check_separation,
    separate,
)
from farfield.workflows._study import Study

_SCOPE = {"channels", "exclude", "channel_type", "start_s", "stop_s", "annotation", "reject"}
"""What the markers take from the workflow. Filter and montage are their own."""
_PRESETS: dict[str, dict[str, Any]] = {
    "medina-villalon-2024": {
        "band_hz": None,
        "resample_hz": None,
        "reject": False,
        "refine": False,
        "merge_phases": False,
        "inverse": "sloreta",
        "source_space": "surface",
        "averaging": "plain",
    }
}


class SeegNetworkParams(LocateParams, SeparationParams):
    preset: Literal["medina-villalon-2024"] | None = None
    """The paper's own settings, for every parameter that is not given."""
    band_hz: tuple[float, float] | None = (1.0, 100.0)
    """The pass band, wide enough for fast discharges. Null gives no filter."""
    components: list[str] | None = Field(None, max_length=128)
    """The components to locate and link. By default, those with spikes or a fast discharge."""
    merge_phases: bool = True
    """Give one entry for the components that are phases of one spike at one place."""
    inverse: Inverse = "dipole_scan"
    averaging: Literal["evidence", "plain"] = "evidence"
    """How h² is averaged over windows; see the `coherence` job."""
    markers: bool = True
    """Also draw spike rates and the Epileptogenicity Index on the contacts in the report."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)

    def separating(self, study: Study) -> SeparationParams:
        # The default band is narrowed for a slow recording, but would be refused as the step's own.
        band_hz = select_channels(study.recording, study.contacts, self).passband.band_hz
        return share(self, SeparationParams, band_hz=band_hz)

    def locating(self) -> LocalizationParams:
        return share(
            share(self, LocateParams),
            LocalizationParams,
            method=self.inverse,
            components=self.components,
            merge_phases=self.merge_phases,
        )

    def linking(self) -> CoherenceParams:
        return CoherenceParams(averaging=self.averaging)

    def marking(self, study: Study) -> dict[str, SpikesParams | EpileptogenicityParams]:
        """The markers that this recording allows, on the same channels and times."""
        if not self.markers:
            return {}
        same = self.model_dump(include=_SCOPE)
        rates, index = SpikesParams(**same), EpileptogenicityParams(**same)
        allowed: dict[str, SpikesParams | EpileptogenicityParams] = {}
        with suppress(InputError):
            select_channels(study.recording, study.contacts, rates)
            allowed["spikes"] = rates
        with suppress(InputError):
            check_epileptogenicity(study.recording, study.contacts, index)
            allowed["epileptogenicity"] = index
        return allowed


def check_seeg_network(study: Study, params: SeegNetworkParams) -> None:
    """Refuse what the headers show to be impossible, before ICA takes its time."""
    recording, contacts = study.recording, study.contacts
    assert contacts is not None
    check_separation(recording, contacts, params)
    montage = select_channels(recording, contacts, params).montage
    check_component_names(params.components, params.n_components or len(montage.names))
    geometry = locate_montage(montage, recording, contacts)
    check_geometry(geometry)
    check_forward(geometry.contacts, study.anatomy, params)


def _in_order(
    located: LocalizationResult, linked: CoherenceResult, by_links: bool
) -> list[LocatedSource]:
    """A stable leader comes first. Localization has them in the order of their evidence."""
    order = [node.name for node in linked.nodes]
    sources = (
        sorted(located.sources, key=lambda one: order.index(one.name))
        if by_links
        else located.sources
    )
    return sorted(sources, key=lambda one: one.name != linked.leader)


def join_steps(
    separated: SeparationResult,
    located: LocalizationResult,
    linked: CoherenceResult,
    params: SeegNetworkParams,
) -> SpikeNetwork:
    """The answer of the workflow, from the results of its three steps."""
    spikes = {component.name: component.n_spikes for component in separated.components}
    strengths = {node.name: node.out_strength for node in linked.nodes}

    def ranked(one: LocatedSource) -> RankedSource:
        strength = strengths.get(one.name, 0)
        return RankedSource(**one.model_dump(), out_strength=strength, n_spikes=spikes[one.name])

    by_links = linked.leader is not None or params.averaging == "plain"
    return SpikeNetwork(
        frame=located.frame,
        sources=list(map(ranked, _in_order(located, linked, by_links))),
        candidates=list(map(ranked, located.candidates)),
        links=linked.links,
        leader=linked.leader,
        leader_stability=linked.leader_stability,
        steps={},
        warnings=list(dict.fromkeys([*separated.warnings, *located.warnings, *linked.warnings])),
    )


def map_positions(geometry: Geometry, n_channels: int) -> Floats:
    """(channels, 3), in metres: where a map's value on each channel is drawn, or NaN."""
    positions = np.full((n_channels, 3), np.nan)
    positions[geometry.rows] = middles(geometry)
    return positions


def _marker(
    study: Study, params: SpikesParams | EpileptogenicityParams, progress: Progress
) -> Marker:
    recording, contacts = study.recording, study.contacts
    if isinstance(params, SpikesParams):
        rates = count_in_channels(recording, contacts, params, progress).result
        return spike_marker(rates, recording, contacts)
    index = rank_channels(recording, contacts, params, progress=progress).result
    return index_marker(index, recording, contacts)


def _analyse(
    study: Study, params: SeegNetworkParams, progress: Progress
) -> NetworkResult[RankedSource]:
    recording, contacts = study.recording, study.contacts
    assert contacts is not None
    check_seeg_network(study, params)
    separation = separate(recording, contacts, params.separating(study), part_of(progress, 0, 0.6))
    located = locate_components(study, separation, params.locating(), part_of(progress, 0.6, 0.8))
    sources = located.stored_sources()
    linked = link_signals(
        source_signals(sources, None), params.linking(), part_of(progress, 0.8, 0.9)
    )
    markers = [
        _marker(study, one, part_of(progress, 0.9 + 0.05 * k, 0.95 + 0.05 * k))
        for k, one in enumerate(params.marking(study).values())
    ]
    network = join_steps(separation.result, located.result, linked.result, params)
    geometry = locate_montage(separation.montage, recording, contacts)
    report = partial(
        render_network,
        title="SEEG network",
        network=network,
        sources=sources,
        contacts=contacts,
        map_contacts=map_positions(geometry, len(sources.channels)),
        regions=regions_of([*located.found, *located.candidates], located.prepared.locator),
        params=params.model_dump(mode="json"),
        provenance=library_provenance(),
        markers=markers,
    )
    progress(1, "done")
    figure = partial(network_figure, network, contacts)
    return NetworkResult("SEEG network", network, report, figure, sources)


def seeg_network(
    raw: RawLike,
    electrodes: ElectrodesLike | None = None,
    anatomy: PathLike | None = None,
    *,
    frame: str | None = None,
    unit: str | None = None,
    cache: PathLike | None = None,
    progress: Progress | None = None,
    **params: Any,
) -> NetworkResult[RankedSource]:
    """Find the epileptic sources of an SEEG recording, locate them, and tell which one leads.

    ICA separates the channels into sources. Those with spikes or a fast discharge are located
    by a dipole scan, also away from the contacts, and linked by the nonlinear correlation h².

    Parameters
    ----------
    raw : mne.io.Raw or path
        The recording, which is never modified. Bad channels and ``BAD_`` spans are left out.
        A path names an EDF, BDF, FIF, BrainVision, EEGLAB or DICOM file, or a zip of one.
    electrodes : path, DataFrame, mapping, DigMontage or Contacts, optional
        The contacts' positions; see `read_contacts`. By default, the recording's montage.
    anatomy : path, optional
        A FreeSurfer subject's folder, or a volume, surface or zip. Without one, the head is the
        MNI template's for MNI coordinates, and otherwise an infinite medium.
    frame, unit : str, optional
        Of the contacts' positions; see `read_contacts`.
    cache : path, optional
        A folder that keeps head models and unpacked files between calls. By default a
        temporary one is used.
    progress : callable, optional
        Called with the share done, from 0 to 1, and the name of the stage.
    **params
        The parameters of the ``seeg-network`` job, such as ``band_hz=(1, 100)``, ``exclude``,
        ``start_s``, ``stop_s``, ``n_components``, ``seed``, ``components``, ``head_model``,
        ``grid_mm`` or ``preset="medina-villalon-2024"``.

    Returns
    -------
    NetworkResult
        The sources, best first, with positions in millimetres in the contacts' frame.

    Raises
    ------
    InputError
        If a file or a parameter cannot be used.

    References
    ----------
    Medina Villalon et al. (2024), for ICA, localization and h² on SEEG.
    """
    settings = parse_params(SeegNetworkParams, params)
    with open_study(
        raw, electrodes, anatomy, frame=frame, unit=unit, cache=cache, needs_contacts=True
    ) as study:
        return _analyse(study, settings, progress or no_progress)
