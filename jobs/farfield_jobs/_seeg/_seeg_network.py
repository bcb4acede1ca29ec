"""The `seeg-network` workflow (Medina Villalon 2024): separate, locate, and find the leaders."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

from pydantic import Field, model_validator

from farfield._errors import InputError
from farfield._types import Given
from farfield.forward._setup import check_forward
from farfield.localization._seeg import check_geometry
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._selection import select_channels
from farfield.results._network import LocatedSource, RankedSource, SpikeNetwork
from farfield_jobs._components._separated import Separated, check_component_names, separation_of
from farfield_jobs._components._separation import SeparationParams, check_separation
from farfield_jobs._context import Context
from farfield_jobs._kind import AnatomyId, ElectrodesId, JobId, JobKind, RecordingId, Step
from farfield_jobs._links._coherence import CoherenceParams, CoherenceResult
from farfield_jobs._locations._localization import LocalizationResult, export_table
from farfield_jobs._locations._located import Inverse, LocateParams
from farfield_jobs._locations._locating import LocalizationParams
from farfield_jobs._seeg import _epileptogenicity, _spikes
from farfield_jobs._seeg._network_report import markers_of, network_report
from farfield_jobs._workflow import check_same_recording, share, steps_of, with_preset

_FILES = {"recording": "recording", "electrodes": "electrodes"}
_SCOPE = {"channels", "exclude", "channel_type", "start_s", "stop_s", "annotation", "reject"}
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


class SeegNetworkInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId
    anatomy: AnatomyId | None = None
    sources: JobId | None = None
    """An earlier separation or workflow of this recording, so that only the later steps run."""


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


def _check(context: Context, params: SeegNetworkParams) -> None:
    if context.has("sources"):
        check_same_recording(context, separation_of(context.job("sources")))
        return
    check_separation(context, params)
    recording, contacts = context.recording(), context.contacts()
    montage = select_channels(recording, contacts, params).montage
    check_component_names(params.components, params.n_components or len(montage.names))
    geometry = locate_montage(montage, recording, contacts)
    check_geometry(geometry)
    check_forward(geometry.contacts, context.anatomy_if_any(), params)


def _marker_steps(context: Context, params: SeegNetworkParams) -> list[Step]:
    """The markers that this recording allows, on the same channels and times."""
    same = params.model_dump(include=_SCOPE)
    steps = []
    kinds: list[JobKind[Any, Any]] = [_spikes.KIND, _epileptogenicity.KIND]
    for kind in kinds:
        settings = kind.params.model_validate(same)
        with suppress(InputError):
            assert kind.check is not None
            kind.check(replace(context, inputs={r: context.inputs[r] for r in _FILES}), settings)
            steps.append(Step(kind.name, kind.name, settings, _FILES))
    return steps


def _plan(context: Context, params: SeegNetworkParams) -> list[Step]:
    head = {"electrodes": "electrodes", "anatomy": "anatomy"}
    locating = share(
        share(params, LocateParams),
        LocalizationParams,
        method=params.inverse,
        components=params.components,
        merge_phases=params.merge_phases,
    )
    linking = CoherenceParams(averaging=params.averaging)
    link = Step("coherence", "coherence", linking, after={"sources": "localization"})
    if context.has("sources"):
        return [Step("localization", "localization", locating, head | {"sources": "sources"}), link]
    # The default band is narrowed for a slow recording, but would be refused as the step's own.
    band_hz = select_channels(context.recording(), context.contacts(), params).passband.band_hz
    return [
        Step("separation", "separation", share(params, SeparationParams, band_hz=band_hz), _FILES),
        Step("localization", "localization", locating, head, {"sources": "separation"}),
        link,
        *(_marker_steps(context, params) if params.markers else ()),
    ]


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


def _run(context: Context, params: SeegNetworkParams) -> SpikeNetwork:
    separated = Separated(separation_of(context.steps["localization"]))
    located = LocalizationResult.model_validate(context.steps["localization"].result)
    linked = CoherenceResult.model_validate(context.steps["coherence"].result)
    spikes = {component.name: component.n_spikes for component in separated.result.components}
    strengths = {node.name: node.out_strength for node in linked.nodes}

    def ranked(one: LocatedSource) -> RankedSource:
        strength = strengths.get(one.name, 0)
        return RankedSource(**one.model_dump(), out_strength=strength, n_spikes=spikes[one.name])

    by_links = linked.leader is not None or params.averaging == "plain"
    network = SpikeNetwork(
        frame=located.frame,
        sources=list(map(ranked, _in_order(located, linked, by_links))),
        candidates=list(map(ranked, located.candidates)),
        links=linked.links,
        leader=linked.leader,
        leader_stability=linked.leader_stability,
        steps={"separation": separated.job.id} | {n: job.id for n, job in context.steps.items()},
        warnings=list(
            dict.fromkeys([*separated.result.warnings, *located.warnings, *linked.warnings])
        ),
    )
    export_table(context, network.sources, network.frame)
    context.progress(0.3, "writing the report")
    markers = markers_of(context, steps_of(context)) if params.markers else []
    page = network_report(context, network, params.model_dump(mode="json"), markers)
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return network


KIND = JobKind(
    name="seeg-network",
    summary="From an SEEG recording and its coordinates to located, ranked sources and a report.",
    inputs=SeegNetworkInputs,
    params=SeegNetworkParams,
    result=SpikeNetwork,
    run=_run,
    check=_check,
    plan=_plan,
    example={"inputs": {"recording": "<recording id>", "electrodes": "<electrodes id>"}},
)
