"""Separate a recording into independent components, and judge which are epileptic."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import mne
import numpy as np
from pydantic import Field

from farfield._errors import InputError
from farfield._sources import Sources
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.detection._components import Components, find_components
from farfield.io.electrodes._contacts import Contacts
from farfield.io.electrodes._matching import match_contacts
from farfield.io.recordings._recording import INTRACRANIAL, Recording
from farfield.localization._dictionary import DipoleMaps
from farfield.localization._measured import MeasuredMap
from farfield.localization._outside import projector_vectors, type_scales
from farfield.preprocessing._geometry import locate_montage, middles
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._montage import Montage
from farfield.preprocessing._params import SignalParams
from farfield.preprocessing._rounding import rounding_covariance
from farfield.preprocessing._selection import select_channels
from farfield.results._separation import Component, SeparationResult
from farfield.separation._decompose import Decomposition, Method, Solver, decompose
from farfield.separation._jade import check_jade_size
from farfield.separation._whitening import make_whitening
from farfield.workflows._mimics import find_mimics

_FEWEST_SAMPLES_PER_COMPONENT = 4
"""With fewer, the covariance is too rough to whiten by."""
_ENOUGH_SAMPLES_PER_WEIGHT = 20
"""The usual advice for ICA, for each entry of the unmixing matrix. Less gets a warning."""


class IcaParams(SignalParams):
    method: Method = "infomax"
    n_components: int | None = Field(None, ge=1, le=1024)
    """Reduce to this many principal components first. By default, and at most, the rank."""
    seed: int = Field(0, ge=0, lt=2**32)
    max_iter: int = Field(500, ge=1, le=10_000)


class SeparationParams(IcaParams):
    refine: bool = True
    """Search for spikes that ICA misses, and measure each spiking map at its own spikes."""


@dataclass(frozen=True)
class Separation:
    """The components of a recording, as later steps need them."""

    result: SeparationResult
    sources: Sources
    maps: Mapping[str, MeasuredMap]
    mixing: Floats
    """(channels, components), as ICA found it: before any map was measured at its spikes."""
    unmixing: Floats
    """(components, channels), from SI units."""
    mean: Floats
    """What is subtracted from each channel before unmixing."""
    montage: Montage


def check_separation(recording: Recording, contacts: Contacts | None, params: IcaParams) -> None:
    """Refuse what the header shows to be impossible."""
    selection = select_channels(recording, contacts, params)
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


def check_component_names(names: list[str] | None, count: int) -> None:
    """Refuse names that no separation into at most `count` components can have."""
    possible = {f"IC{k + 1}" for k in range(count)}
    if unknown := [name for name in names or () if name not in possible]:
        raise InputError(
            f"There is no component {unknown[0][:40]!r}. The components are IC1 to IC{count}."
        )


def _check_length(samples: int, components: int) -> None:
    if samples < (needed := max(32, _FEWEST_SAMPLES_PER_COMPONENT * components)):
        raise InputError(
            f"{components} components take at least {needed} samples, and there are {samples}. "
            "Use a longer recording, or lower n_components."
        )


def signal_scales(signals: Signals) -> Floats:
    """(signals,): the usual size of each signal's sensor type, so that types weigh alike."""
    spread = np.array([row[::7].std(dtype=float) for row in signals.data])
    return type_scales(spread**2, ["seeg" if k in INTRACRANIAL else k for k in signals.types])


def ica_warnings(signals: Signals, ica: Decomposition, params: IcaParams) -> list[str]:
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


def decompose_recording(
    recording: Recording,
    contacts: Contacts | None,
    params: IcaParams,
    progress: Progress = no_progress,
) -> tuple[Signals, Decomposition]:
    """Filter, whiten and unmix. To spare memory, the time courses overwrite `Signals.data`."""
    signals = load_signals(recording, contacts, params, part_of(progress, 0, 0.3))
    _check_length(signals.data.shape[1], min(params.n_components or 1024, len(signals.data)))
    whitening = make_whitening(
        signals.data,
        params.n_components,
        signal_scales(signals),
        rounding_covariance(recording, signals),
    )
    solver = Solver(params.method, params.seed, max_iter=params.max_iter)
    fitting, pieces = part_of(progress, 0.3, 1), signals.timeline.pieces
    ica = decompose(signals.data, whitening, solver, fitting, pieces=pieces, overwrite=True)
    return signals, ica


def separate(
    recording: Recording,
    contacts: Contacts | None,
    params: SeparationParams,
    progress: Progress = no_progress,
) -> Separation:
    """Run ICA, search for the spikes that it misses, and label every component."""
    signals, ica = decompose_recording(recording, contacts, params, part_of(progress, 0, 0.7))
    channels, timeline, whitening = signals.montage.names, signals.timeline, ica.whitening
    progress(0.7, "looking for spikes")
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
    result = SeparationResult(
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
        warnings=ica_warnings(signals, ica, params),
    )
    return Separation(
        result, found.sources, found.maps, ica.mixing, ica.unmixing, whitening.mean, signals.montage
    )


def montage_info(
    recording: Recording, contacts: Contacts | None, montage: Montage, sfreq_hz: float
) -> mne.Info:
    """The montage's signals as MNE describes channels, each at its position where that is known.

    MNE calls every electrode's frame "head", so the contacts' true frame is in the description.
    """
    known = match_contacts(recording, contacts).types
    types = [known[montage.inputs[np.abs(row).argmax()]] for row in montage.matrix]
    info = mne.create_info(list(montage.names), sfreq_hz, types, verbose="error")
    if recording.info is not None:
        info["dev_head_t"] = recording.info["dev_head_t"]
        stored = dict(zip(recording.info.ch_names, recording.info["chs"], strict=True))
        for sensor in info["chs"]:
            if own := stored.get(sensor["ch_name"]):
                sensor.update(loc=own["loc"].copy(), coil_type=own["coil_type"])
    if contacts is not None:
        with suppress(InputError):  # MEG has no contacts
            geometry = locate_montage(montage, recording, contacts)
            for row, position in zip(geometry.rows, middles(geometry), strict=True):
                info["chs"][row]["loc"][:] = np.r_[position, np.zeros(9)]
            info["description"] = f"The electrodes' positions are in the frame '{contacts.frame}'."
    return info
