"""The MEG workflow of Coelli 2023: ICA and the beamformer, each with its network."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from farfield._errors import InputError
from farfield._sources import Sources
from farfield._types import Progress, no_progress, part_of
from farfield.connectivity._coherence import Coherence, link_signals, source_signals
from farfield.connectivity._params import CoherenceParams
from farfield.forward._outside import GRID_MM
from farfield.forward._sensors import meg_sensors
from farfield.io._local_files import PathLike
from farfield.io.recordings._recording import MEG, Recording
from farfield.localization._fit import Weighting
from farfield.localization._params import BeamformerParams, LocalizationParams
from farfield.preprocessing._selection import select_channels
from farfield.report._meg import KurtosisMap, meg_figure, render_meg
from farfield.results._localization import LocalizationResult
from farfield.results._network import LocatedSource, MegNetwork, MegSource
from farfield.workflows._beamformer import beamform, check_beamformer
from farfield.workflows._inputs import RawLike, open_study
from farfield.workflows._localization import Localization, locate_components
from farfield.workflows._meg_ranking import agreed_leader, find_twins, rank
from farfield.workflows._params import parse_params, share, with_preset
from farfield.workflows._result import NetworkResult, library_provenance
from farfield.workflows._separation import (
    SeparationParams,
    check_component_names,
    check_separation,
    separate,
)
from farfield.workflows._study import Study

_PRESETS: dict[str, dict[str, Any]] = {
    "coelli-2023": {
        "resample_hz": None,
        "refine": False,
        "merge_phases": False,
        "weighting": "none",
        "grid_mm": 10,
        "orientation": "power",
        "averaging": "plain",
    }
}


class MegNetworkParams(SeparationParams, BeamformerParams):
    preset: Literal["coelli-2023"] | None = None
    """The paper's own settings, for every parameter that is not given."""
    channel_type: Literal["meg", "mag", "grad"] = "meg"
    band_hz: tuple[float, float] | None = (1.0, 45.0)
    n_components: int = Field(100, ge=8, le=1024)
    """Reduce to this many principal components before ICA, or to the rank if that is lower."""
    components: list[str] | None = Field(None, max_length=128)
    """The components to locate and link. By default, those with spikes."""
    virtual_electrodes: list[str] | None = Field(None, max_length=128)
    """With `sources`: the beamformer's sources to keep. By default, the epileptic ones."""
    merge_phases: bool = True
    """Give one entry for a method's sources that are phases of one spike at one place."""
    min_gof: float = Field(0.75, ge=0, lt=1)
    """A component that a dipole fits less well is unreliable, and is not linked."""
    head_model: Literal["auto", "sphere", "bem1"] = "auto"
    grid_mm: float = Field(GRID_MM, ge=3, le=10)
    weighting: Weighting = "errors"
    """How the dipole scan weighs the sensors; see the `localization` job."""
    averaging: Literal["evidence", "plain"] = "evidence"
    """How R² is averaged over windows; see the `coherence` job."""

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, given: Any) -> Any:
        return with_preset(given, _PRESETS)

    def separating(self, recording: Recording) -> SeparationParams:
        count = len(select_channels(recording, None, self).types)
        return share(self, SeparationParams, n_components=min(self.n_components, count))

    def locating(self) -> LocalizationParams:
        own = {"components", "merge_phases", "min_gof", "head_model", "grid_mm", "weighting"}
        return LocalizationParams.model_validate(self.model_dump(include=own))

    def beamforming(self) -> LocalizationParams:
        return share(self, LocalizationParams, method="lcmv", components=None, min_gof=0)

    def linking(self, among: list[str] | None = None) -> CoherenceParams:
        return CoherenceParams(
            method="cross_correlation", averaging=self.averaging, components=among
        )


@dataclass(frozen=True)
class Branch:
    """What one method, ICA or the beamformer, found."""

    located: LocalizationResult
    sources: Sources
    linked: Coherence


def check_meg_network(study: Study, params: MegNetworkParams) -> None:
    """Refuse what the headers show to be impossible, before ICA takes its time."""
    if not set(select_channels(study.recording, None, params).types) <= set(MEG):
        raise InputError("meg-network takes MEG channels only. Take the others out of `channels`.")
    check_beamformer(study, params.beamforming())


def check_virtual_electrodes(beamformed: LocalizationResult, names: list[str] | None) -> None:
    """Refuse a virtual electrode that was merged into another, and so has no entry to rank."""
    for one in (*beamformed.sources, *beamformed.candidates):
        for phase in one.components:
            if phase != one.name and phase in (names or ()):
                raise InputError(
                    f"{phase} is a phase of the spike of {one.name}, and is no source of its own. "
                    f"Name only {one.name} in virtual_electrodes."
                )


def join_sources(ica: Sources, lcmv: Sources, ranked: list[MegSource]) -> Sources:
    """Both methods' sources. Of twins only the first is chosen, so that they are not linked."""
    assert ica.maps is not None and lcmv.maps is not None
    assert ica.positions is not None and lcmv.positions is not None
    chosen: list[str] = []
    for source in ranked:
        if source.same_as not in chosen and source.reliability != "unreliable":
            chosen.append(source.name)
    return replace(
        ica,
        names=ica.names + lcmv.names,
        chosen=tuple(chosen),
        courses=np.vstack([ica.courses, lcmv.courses]),
        spikes={**ica.spikes, **lcmv.spikes},
        maps=np.hstack([ica.maps, lcmv.maps]),
        positions=np.vstack([ica.positions, lcmv.positions]),
    )


def join_methods(
    by_ica: Branch, by_lcmv: Branch, kept: list[str] | None, warnings: Iterable[str]
) -> MegNetwork:
    """One ranking of both methods' sources.

    `kept` are the beamformer's sources to list, or `None` for those judged epileptic.
    """
    check_virtual_electrodes(by_lcmv.located, kept)
    ica, lcmv = by_ica.sources, by_lcmv.sources
    located, linked = (
        [by_ica.located, by_lcmv.located],
        [by_ica.linked.result, by_lcmv.linked.result],
    )
    kept = list(lcmv.chosen) if kept is None else kept
    beamformed = [*located[1].sources, *located[1].candidates]
    places = [*located[0].sources, *(one for one in beamformed if one.name in kept)]
    doubtful = [
        *located[0].candidates,
        *(one for one in located[1].candidates if one.name not in kept),
    ]
    strengths = {node.name: node.out_strength for result in linked for node in result.nodes}
    spikes = {**ica.spikes, **lcmv.spikes}

    def twins_among(found: list[LocatedSource]) -> dict[str, str]:
        names = [one.name for one in found]
        return find_twins(found, ica.only(names), lcmv.only(names))

    def entries(found: list[LocatedSource]) -> list[MegSource]:
        twins = twins_among(found)
        return [
            MegSource(
                **one.model_dump(),
                out_strength=strengths.get(one.name, 0),
                n_spikes=len(spikes[one.name]),
                found_by_both=one.name in twins,
                same_as=twins.get(one.name),
            )
            for one in found
        ]

    # A candidate that is the other method's source adds nothing.
    twins, sources = twins_among([*places, *doubtful]), entries(places)
    doubtful = [one for one in doubtful if twins.get(one.name) not in [s.name for s in places]]
    leader = agreed_leader(sources, [result.leader for result in linked if result.leader])
    stabilities = [
        r.leader_stability for r in linked if r.leader_stability is not None and r.leader == leader
    ]
    links = [link for result in linked for link in result.links]
    ranked = rank(sources, links, leader)
    return MegNetwork(
        frame=located[0].frame,
        sources=ranked,
        candidates=sorted(entries(doubtful), key=lambda one: -(one.probability or 0)),
        leader=leader and ranked[0].name,
        leader_stability=max(stabilities, default=None),
        links=links,
        steps={},
        warnings=list(dict.fromkeys(warnings)),
    )


def _branch(located: Localization, params: CoherenceParams, progress: Progress) -> Branch:
    sources = located.stored_sources()
    linked = link_signals(source_signals(sources, params.components), params, progress)
    return Branch(located.result, sources, linked)


def _analyse(
    study: Study, params: MegNetworkParams, progress: Progress
) -> NetworkResult[MegSource]:
    check_meg_network(study, params)
    recording, kept = study.recording, params.virtual_electrodes
    separating = params.separating(recording)
    check_separation(recording, None, separating)
    check_component_names(params.components, separating.n_components or params.n_components)
    separation = separate(recording, None, separating, part_of(progress, 0, 0.45))
    dipoles = locate_components(study, separation, params.locating(), part_of(progress, 0.45, 0.6))
    beamformed = beamform(study, params.beamforming(), part_of(progress, 0.6, 0.9))
    ica = _branch(dipoles, params.linking(), part_of(progress, 0.9, 0.95))
    lcmv = _branch(beamformed, params.linking(kept), part_of(progress, 0.95, 1))
    steps = (separation.result, ica.located, lcmv.located, ica.linked.result, lcmv.linked.result)
    network = join_methods(ica, lcmv, kept, [note for step in steps for note in step.warnings])
    sources = join_sources(ica.sources, lcmv.sources, network.sources)
    sensors = meg_sensors(recording, sources.channels, study.anatomy).positions
    space = beamformed.prepared.locator.model.lead.space
    assert beamformed.kurtosis is not None
    report = partial(
        render_meg,
        network=network,
        sources=sources,
        sensors=sensors,
        kurtosis=KurtosisMap(space.points, space.spacing, beamformed.kurtosis),
        windows=[ica.linked.windows, lcmv.linked.windows],
        components=separation.result.components,
        params=params.model_dump(mode="json"),
        provenance=library_provenance(),
    )
    progress(1, "done")
    figure = partial(meg_figure, network, sensors, space.points)
    return NetworkResult("MEG network", network, report, figure, sources)


def meg_network(
    raw: RawLike,
    anatomy: PathLike | None = None,
    *,
    cache: PathLike | None = None,
    progress: Progress | None = None,
    **params: Any,
) -> NetworkResult[MegSource]:
    """Find the spiking sources of an MEG recording by ICA and by a beamformer, and link them.

    Each method locates its own sources and links them by lagged correlation. A source that both
    found is listed twice, side by side, and ``same_as`` names its twin.

    Parameters
    ----------
    raw : mne.io.Raw or path
        The recording, which is never modified. Bad channels and ``BAD_`` spans are left out, and
        the head model allows for its projectors. A path names a FIF, the first part of a split
        FIF, or a zip.
    anatomy : path, optional
        A FreeSurfer subject's folder or a zip, which must hold the head-to-MRI transform
        (``-trans.fif``). By default the head is a sphere fitted to the head shape.
    cache : path, optional
        A folder that keeps unpacked files between calls. By default a temporary one is used.
    progress : callable, optional
        Called with the share done, from 0 to 1, and the name of the stage.
    **params
        The parameters of the ``meg-network`` job, such as ``band_hz=(1, 45)``, ``channel_type``,
        ``n_components``, ``seed``, ``grid_mm``, ``min_gof`` or ``preset="coelli-2023"``.

    Returns
    -------
    NetworkResult
        The sources, best first, with positions in millimetres: in the head frame, or in the
        anatomy's if one is given.

    Raises
    ------
    InputError
        If a file or a parameter cannot be used.

    References
    ----------
    Coelli et al. (2023), for the comparison of ICA and the beamformer on interictal networks.
    """
    settings = parse_params(MegNetworkParams, params)
    with open_study(raw, None, anatomy, cache=cache) as study:
        return _analyse(study, settings, progress or no_progress)
