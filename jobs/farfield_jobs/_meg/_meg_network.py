"""The `meg-network` workflow (Coelli 2023): ICA and the beamformer, each with its network."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from farfield import _sources
from farfield._errors import InputError
from farfield._types import Given
from farfield.forward._outside import GRID_MM
from farfield.forward._sensors import meg_sensors
from farfield.io.recordings._recording import MEG
from farfield.localization._fit import Weighting
from farfield.preprocessing._selection import select_channels
from farfield.report._meg import KurtosisMap, render_meg
from farfield.results._network import LocatedSource
from farfield_jobs._components._separation import SeparationParams, SeparationResult
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import AnatomyId, JobId, JobKind, RecordingId, Step
from farfield_jobs._links._coupled import CoherenceParams, CoherenceResult
from farfield_jobs._locations._beamformed import KURTOSIS, check_beamformer
from farfield_jobs._locations._localization import LocalizationResult, export_table
from farfield_jobs._locations._locating import BeamformerParams, LocalizationParams
from farfield_jobs._meg._agreement import MegNetwork, MegSource, agreed_leader, find_twins, rank
from farfield_jobs._signals import sources_of
from farfield_jobs._workflow import check_rerun, share, steps_of, with_preset

_FILES = {"recording": "recording", "anatomy": "anatomy"}
_BRANCHES = {"localization": "coherence", "lcmv": "lcmv_coherence"}
"""Each method's locating step, and the step that links its sources."""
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


class MegNetworkInputs(Given):
    recording: RecordingId
    anatomy: AnatomyId | None = None
    """With its head-to-MRI transform. By default the head is a sphere fitted to the head shape."""
    sources: JobId | None = None
    """An earlier `meg-network` of these files, so that ICA and the beamformer do not run again."""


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


def _beamforming(params: MegNetworkParams) -> LocalizationParams:
    return share(params, LocalizationParams, method="lcmv", components=None, min_gof=0)


def _check(context: Context, params: MegNetworkParams) -> None:
    if context.has("sources"):
        check_rerun(context, KIND.name, "anatomy")
        if (beamformed := steps_of(context)["lcmv"]).result:
            sources_of(beamformed).rows(params.virtual_electrodes)
        return
    if params.virtual_electrodes is not None:
        raise InputError("virtual_electrodes needs the input 'sources': the job that found them.")
    if not set(select_channels(context.recording(), None, params).types) <= set(MEG):
        raise InputError("meg-network takes MEG channels only. Take the others out of `channels`.")
    check_beamformer(context, _beamforming(params))


def _plan(context: Context, params: MegNetworkParams) -> list[Step]:
    own = {"components", "merge_phases", "min_gof", "head_model", "grid_mm", "weighting"}
    locating = LocalizationParams.model_validate(params.model_dump(include=own))
    linking = CoherenceParams(method="cross_correlation", averaging=params.averaging)
    head, earlier = {"anatomy": "anatomy"}, {"sources": "sources"}
    links = [
        Step(link, "coherence", linking, after={"sources": by}) for by, link in _BRANCHES.items()
    ]
    if context.has("sources"):
        steps = [Step("localization", "localization", locating, head | earlier), links[0]]
        if params.virtual_electrodes is not None:
            among = share(linking, CoherenceParams, components=params.virtual_electrodes)
            steps.append(Step("lcmv_coherence", "coherence", among, earlier))
        return steps
    count = len(select_channels(context.recording(), None, params).types)
    separating = share(params, SeparationParams, n_components=min(params.n_components, count))
    return [
        Step("separation", "separation", separating, {"recording": "recording"}),
        Step("localization", "localization", locating, head, {"sources": "separation"}),
        Step("lcmv", "localization", _beamforming(params), _FILES),
        *links,
    ]


def _joined(
    ica: _sources.Sources, lcmv: _sources.Sources, ranked: list[MegSource]
) -> _sources.Sources:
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


def _network(
    steps: Mapping[str, StoredJob],
    ica: _sources.Sources,
    lcmv: _sources.Sources,
    kept: list[str] | None,
) -> MegNetwork:
    """`kept` are the beamformer's sources to list, or `None` for those judged epileptic."""
    located = [LocalizationResult.model_validate(steps[name].result) for name in _BRANCHES]
    linked = [CoherenceResult.model_validate(steps[name].result) for name in _BRANCHES.values()]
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
    notes = [note for step in steps.values() for note in (step.result or {})["warnings"]]
    return MegNetwork(
        frame=located[0].frame,
        sources=ranked,
        candidates=sorted(entries(doubtful), key=lambda one: -(one.probability or 0)),
        leader=leader and ranked[0].name,
        leader_stability=max(stabilities, default=None),
        links=links,
        steps={name: job.id for name, job in steps.items()},
        warnings=list(dict.fromkeys(notes)),
    )


def _report(
    context: Context, params: MegNetworkParams, network: MegNetwork, sources: _sources.Sources
) -> str:
    steps = steps_of(context)
    with np.load(steps["lcmv"].artifacts[KURTOSIS]) as stored:
        kurtosis = KurtosisMap(stored["points"], float(stored["spacing"]), stored["kurtosis"])
    separated = SeparationResult.model_validate(steps["separation"].result)
    return render_meg(
        network=network,
        sources=sources,
        sensors=meg_sensors(context.recording(), sources.channels, context.anatomy_if_any()),
        kurtosis=kurtosis,
        windows=[steps[name].artifacts.get("windows.npz") for name in _BRANCHES.values()],
        kept_out=[
            (c.name, c.label, c.reason) for c in separated.components if c.label in ("heart", "eye")
        ],
        params=params.model_dump(mode="json"),
        provenance=context.provenance,
    )


def _run(context: Context, params: MegNetworkParams) -> MegNetwork:
    steps = steps_of(context)
    ica, lcmv = (sources_of(steps[name]) for name in _BRANCHES)
    network = _network(steps, ica, lcmv, params.virtual_electrodes)
    sources = _joined(ica, lcmv, network.sources)
    _sources.save_sources(context.artifact(_sources.ARTIFACT), sources)
    export_table(context, network.sources, network.frame)
    context.progress(0.3, "writing the report")
    page = _report(context, params, network, sources)
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return network


KIND = JobKind(
    name="meg-network",
    summary="From an MEG recording to the spiking sources of ICA and the beamformer, and a report.",
    inputs=MegNetworkInputs,
    params=MegNetworkParams,
    result=MegNetwork,
    run=_run,
    check=_check,
    plan=_plan,
    example={"inputs": {"recording": "<recording id>"}},
)
