"""The `separation` job: independent components of a recording, and which are epileptic."""

import numpy as np
from pydantic import Field

from farfield import _sources
from farfield._errors import InputError
from farfield._types import Answer, Floats, Given, part_of
from farfield.detection._components import Components, find_components
from farfield.detection._labels import Label
from farfield.io._export_ica import write_ica_fif
from farfield.io.electrodes._contacts import LeftOut
from farfield.io.recordings._recording import INTRACRANIAL
from farfield.localization import _measured
from farfield.localization._dipolar import DipoleMaps
from farfield.localization._outside import projector_vectors, type_scales
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.preprocessing._selection import select_channels
from farfield.separation._decompose import Decomposition, Method, Solver, decompose
from farfield.separation._jade import check_jade_size
from farfield.separation._whitening import make_whitening
from farfield_jobs._components._mimicry import find_mimics
from farfield_jobs._context import Context
from farfield_jobs._kind import ElectrodesId, JobKind, RecordingId

_FEWEST_SAMPLES_PER_COMPONENT = 4
_ENOUGH_SAMPLES_PER_WEIGHT = 20


class SeparationInputs(Given):
    recording: RecordingId
    electrodes: ElectrodesId | None = None
    """Keeps to the channels that have a position, and helps to find weak spikes."""


class SeparationParams(SignalParams):
    method: Method = "infomax"
    n_components: int | None = Field(None, ge=1, le=1024)
    """Reduce to this many principal components first. By default, and at most, the rank."""
    seed: int = Field(0, ge=0, lt=2**32)
    max_iter: int = Field(500, ge=1, le=10_000)
    refine: bool = True
    """Search for spikes that ICA misses, and measure each spiking map at its own spikes."""


class Component(Answer):
    name: str
    label: Label
    reason: str
    probability: float | None = None
    """Of being epileptic. Null for a fast discharge, which the model of spikes does not judge."""
    chosen: bool
    """Whether later steps use it unless the user names the components."""
    refined: bool
    """Whether its map and time course in `sources.npz` come from its spikes rather than ICA."""
    n_spikes: int
    peak_channel: str
    variance_share: float
    kurtosis: float
    """0 for a Gaussian."""


class SeparationResult(Answer):
    channels: list[str]
    recorded_channels: list[str]
    """The channels that the montage makes `channels` from."""
    components: list[Component]
    """In the order of the rows of `unmixing` in `decomposition.npz`."""
    rank: int
    converged: bool
    n_iter: int
    sfreq_hz: float
    duration_s: float
    candidates: list[str] = Field([])
    """The `doubtful` components that later steps locate apart, the most probable first."""
    left_out: list[LeftOut]
    warnings: list[str]


def check_separation(context: Context, params: SeparationParams) -> None:
    selection = select_channels(context.recording(), context.contacts_if_any(), params)
    channels = len(selection.montage.names)
    if channels < 2:
        raise InputError("Separation takes at least 2 channels, and 1 was chosen. Choose more.")
    if (params.n_components or 0) > channels:
        raise InputError(
            f"n_components is {params.n_components}, but there are only {channels} channels. "
            f"Ask for at most {channels}, or leave it out."
        )
    _check_length(int(selection.duration_s * selection.sfreq_hz), params.n_components or channels)
    if params.method == "jade":
        check_jade_size(params.n_components or channels)


def _check_length(samples: int, components: int) -> None:
    if samples < (needed := max(32, _FEWEST_SAMPLES_PER_COMPONENT * components)):
        raise InputError(
            f"{components} components take at least {needed} samples, and there are {samples}. "
            "Use a longer recording, or lower n_components."
        )


def signal_scales(signals: Signals) -> Floats:
    spread = np.array([row[::7].std(dtype=float) for row in signals.data])
    return type_scales(spread**2, ["seeg" if k in INTRACRANIAL else k for k in signals.types])


def _warnings(signals: Signals, ica: Decomposition, params: SeparationParams) -> list[str]:
    warnings = list(signals.warnings)
    size, rank = len(ica.names), ica.whitening.rank
    if rank < (params.n_components or len(signals.data)):
        warnings.append(
            f"The {len(signals.data)} channels hold only {rank} independent signals, as after "
            f"re-referencing or interpolation, so there are {size} components."
        )
    timeline = signals.timeline
    if (enough_s := _ENOUGH_SAMPLES_PER_WEIGHT * size**2 / timeline.sfreq_hz) > timeline.duration_s:
        warnings.append(
            f"The recording is short for {size} components: {timeline.duration_s:.0f} s, where "
            f"{enough_s:.0f} s are advised. ICA may take single events for components. Use a "
            "longer stretch, fewer channels or a lower n_components."
        )
    if not ica.converged:
        warnings.append(f"ICA did not converge in {ica.n_iter} iterations. Raise max_iter.")
    return warnings


def _describe(ica: Decomposition, found: Components) -> list[Component]:
    sources, scales = found.sources, ica.whitening.scales
    assert sources.maps is not None
    total = np.sum(np.diag(ica.whitening.covariance) / scales**2)
    return [
        Component(
            name=name,
            label=verdict.label,
            reason=verdict.reason,
            chosen=name in sources.chosen,
            refined=name in found.refined,
            n_spikes=len(verdict.spikes.samples),
            probability=verdict.probability,
            peak_channel=sources.channels[np.abs(pattern / scales).argmax()],
            variance_share=np.sum((pattern / scales) ** 2) / total,
            kurtosis=np.mean(np.square(np.square(course)), dtype=float) - 3,
        )
        for name, verdict, pattern, course in zip(
            sources.names, found.verdicts, sources.maps.T, sources.courses, strict=True
        )
    ]


def _save(context: Context, signals: Signals, ica: Decomposition, found: Components) -> None:
    np.savez(
        context.artifact("decomposition.npz"),
        channels=np.array(signals.montage.names, str),
        mixing=ica.mixing,
        unmixing=ica.unmixing,
        mean=ica.whitening.mean,
    )
    write_ica_fif(
        context.artifact("decomposition-ica.fif"),
        signals.montage.names,
        signals.types,
        signals.timeline.sfreq_hz,
        ica.mixing,
        ica.unmixing,
        ica.whitening.mean,
    )
    _sources.save_sources(context.artifact(_sources.ARTIFACT), found.sources)
    _measured.save_maps(context.artifact(_measured.ARTIFACT), found.maps)


def _run(context: Context, params: SeparationParams) -> SeparationResult:
    recording, contacts = context.recording(), context.contacts_if_any()
    signals = load_signals(recording, contacts, params, part_of(context.progress, 0, 0.2))
    channels, timeline = signals.montage.names, signals.timeline
    _check_length(signals.data.shape[1], min(params.n_components or 1024, len(channels)))
    whitening = make_whitening(
        signals.data,
        params.n_components,
        signal_scales(signals),
        rounding_covariance(recording, signals),
    )
    solver = Solver(params.method, params.seed, max_iter=params.max_iter)
    fitting = part_of(context.progress, 0.2, 0.7)
    ica = decompose(
        signals.data, whitening, solver, fitting, pieces=timeline.pieces, overwrite=True
    )
    context.progress(0.7, "looking for spikes")
    mimics = find_mimics(recording, contacts, signals, whitening.scales)
    dipoles = mimics.dipoles
    if mimics.fields:
        dipoles = DipoleMaps(mimics.fields.brain, projector_vectors(recording, channels))
    found = find_components(
        ica,
        channels,
        timeline,
        refine=params.refine,
        dipoles=dipoles,
        seed=params.seed,
        mimics=mimics,
    )
    _save(context, signals, ica, found)
    return SeparationResult(
        channels=list(channels),
        recorded_channels=list(signals.montage.inputs),
        components=_describe(ica, found),
        rank=whitening.rank,
        converged=ica.converged,
        n_iter=ica.n_iter,
        sfreq_hz=timeline.sfreq_hz,
        duration_s=timeline.duration_s,
        candidates=list(found.candidates),
        left_out=signals.left_out,
        warnings=_warnings(signals, ica, params),
    )


KIND = JobKind(
    name="separation",
    summary="Separate a recording into independent components, and choose the epileptic ones.",
    inputs=SeparationInputs,
    params=SeparationParams,
    result=SeparationResult,
    run=_run,
    check=check_separation,
    example={"inputs": {"recording": "<recording id>"}, "params": {"band_hz": [1, 70], "seed": 0}},
)
