"""Simulate a recording on a subject's own sensors, with known sources."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import mne
import numpy as np
from pydantic import Field

from farfield._errors import InputError, LimitError
from farfield._types import Floats, Given
from farfield.forward._analytic import Sphere
from farfield.forward._patch import unit_vectors
from farfield.forward._sensors import Sensors, meg_sensors
from farfield.forward._shell import middle
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import MEG, Recording
from farfield.localization._params import Millimetres
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._load import Signals
from farfield.results._network import to_mm
from farfield.results._simulation import TrueSource
from farfield.simulation._borrowed import real_samples
from farfield.simulation._meg import MegScene, simulate_meg
from farfield.simulation._meg_heads import HeadChoice, make_head
from farfield.simulation._normal import Rhythm
from farfield.simulation._scenarios import TIMING, frontal_places, mostly_tangential, places_between
from farfield.simulation._seeg import (
    Patch,
    RealBackground,
    Scene,
    Simulated,
    displace,
    simulate_seeg,
)
from farfield.simulation._shapes import ShapeName, SpikeShapes

_MOST_VALUES = 200_000_000
_FEWEST_CONTACTS = 8
_Triple = tuple[Millimetres, Millimetres, Millimetres]


class SimulatedSource(Given):
    position_mm: _Triple | None = None
    """In the result's frame. By default, the scenario's place for this source."""
    orientation: _Triple | None = None
    """By default at random; for MEG, within 30° of tangential."""
    radius_mm: float = Field(5, ge=0, le=20)
    delay_ms: float = Field(0, ge=0, le=500)
    probability: float = Field(1, gt=0, le=1)
    """The chance that it fires at each of the spike times that the sources share."""


class SimulationParams(Given):
    scenario: Literal["sim1", "sim2", "seeg"] | None = None
    """By default `sim2` for a recording and `seeg` for electrodes."""
    sources: list[SimulatedSource] | None = Field(None, max_length=16)
    """In place of the scenario's. An empty list gives the background alone."""
    duration_s: float = Field(300, ge=5, le=3600)
    sfreq_hz: float = Field(512, ge=128, le=5000)
    rate_hz: float = Field(0.6, ge=0.01, le=3)
    jitter_ms: float = Field(2, ge=0, le=100)
    """The SD of each delay."""
    snr_db: float | None = Field(None, ge=-60, le=40)
    """MEG: the spikes' variance over the background's. By default 0 for `sim1`, -5 for `sim2`."""
    head: HeadChoice = "realistic"
    """MEG: a BEM of the anatomy or of a fitted template, or a sphere 5 mm off the fitted one."""
    amplitude_sd: float = Field(5, gt=0, le=100)
    """SEEG: a spike's peak on its best contact, over that contact's background."""
    artefacts: bool = True
    """A heart and blinks in MEG; mains and isolated bumps in SEEG."""
    background: Literal["simulated", "recording"] = "simulated"
    """`recording` takes the input's own samples, at their own rate and for up to `duration_s`."""
    spike_shape: ShapeName | None = None
    """Spikes, sharp waves or polyspikes that vary. By default all have one shape."""
    rhythms: list[Rhythm] = Field([], max_length=16)
    """Normal rhythms to add, each from a place of its own and as large as spikes."""
    heartbeat: bool = False
    """SEEG: add the heart's field."""
    seed: int = Field(0, ge=0, lt=2**32)


@dataclass(frozen=True)
class Setting:
    """The scenario, and what it takes of the subject: a recording for MEG, contacts for SEEG."""

    scenario: str
    recording: Recording | None
    contacts: Contacts | None
    anatomy: Anatomy | None


@dataclass(frozen=True)
class Simulation:
    raw: mne.io.RawArray
    frame: str
    sources: list[TrueSource]
    courses: Floats
    """(sources, samples)."""


def choose_scenario(roles: Collection[str], params: SimulationParams) -> str:
    """Name the scenario, and refuse any input or parameter that it ignores."""
    scenario = params.scenario or ("seeg" if "electrodes" in roles else "sim2")
    needed, others = ["recording"], ["electrodes", "amplitude_sd", "heartbeat"]
    if scenario == "seeg":
        needed, others = ["electrodes"], ["anatomy", "snr_db", "head"]
        (needed if params.background == "recording" else others).append("recording")
    changed = params.model_dump(exclude_defaults=True)
    if missing := [role for role in needed if role not in roles]:
        raise InputError(f"The scenario '{scenario}' needs the input '{missing[0]}'. Add its id.")
    if params.spike_shape and "sources" in roles:
        raise InputError("Give either spike_shape or the input 'sources', not both.")
    if unused := [name for name in others if name in roles or name in changed]:
        raise InputError(
            f"The scenario '{scenario}' does not take {', '.join(unused)}. Leave that out."
        )
    return scenario


def _wanted(scenario: str, params: SimulationParams) -> list[SimulatedSource]:
    if params.sources is not None:
        return params.sources
    return [SimulatedSource(delay_ms=1e3 * delay, probability=p) for delay, p in TIMING[scenario]]


def _array(setting: Setting) -> tuple[Recording, list[str], Sensors]:
    recording = setting.recording
    assert recording is not None
    names = [channel.name for channel in recording.channels if channel.type in MEG]
    if not names:
        raise InputError("The recording has no MEG sensors. For SEEG, give 'electrodes' instead.")
    return recording, names, meg_sensors(recording, names, setting.anatomy)


def check_simulation(setting: Setting, params: SimulationParams) -> None:
    """Refuse too few sensors, too large a recording, and sources without a place or direction."""
    scenario, recording = setting.scenario, setting.recording
    count = len(setting.contacts.names if setting.contacts else _array(setting)[1])
    if count < _FEWEST_CONTACTS:
        raise InputError(f"A simulation takes {_FEWEST_CONTACTS} sensors, and there are {count}.")
    sfreq_hz = (
        recording.sfreq_hz if recording and params.background == "recording" else params.sfreq_hz
    )
    if count * params.duration_s * sfreq_hz > _MOST_VALUES:
        raise LimitError(
            f"The recording would hold over {_MOST_VALUES:,} values. Lower duration_s or sfreq_hz."
        )
    wanted = _wanted(scenario, params)
    if scenario != "seeg" and any(one.position_mm is None for one in wanted[3:]):
        raise InputError("The scenarios place three sources. Give the others a position_mm.")
    if any(one.orientation is not None and not any(one.orientation) for one in wanted):
        raise InputError("An orientation is zero. Give a direction, or leave it out.")


def _places(wanted: list[SimulatedSource], usual: Floats) -> Floats:
    given = [
        np.divide(one.position_mm, 1e3) if one.position_mm else usual[k]
        for k, one in enumerate(wanted)
    ]
    return np.reshape(given, (-1, 3))


def _patches(
    wanted: list[SimulatedSource], places: Floats, usual: Floats, shapes: SpikeShapes | None
) -> list[Patch]:
    return [
        Patch(
            place,
            axis / np.linalg.norm(axis),
            radius=one.radius_mm / 1e3,
            delay_s=one.delay_ms / 1e3,
            share=one.probability,
            shapes=shapes,
        )
        for one, place, default in zip(wanted, places, usual, strict=True)
        for axis in [np.array(one.orientation or default, float)]
    ]


def _check_inside(depths: Floats, wanted: list[SimulatedSource], frame: str) -> None:
    if (outside := depths < [one.radius_mm / 1e3 for one in wanted]).any():
        raise InputError(
            f"Source {outside.argmax() + 1} does not lie wholly inside the skull. Give its "
            f"position_mm in the frame '{frame}', or lower its radius_mm."
        )


def _as_long_as(params: SimulationParams, real: Signals) -> SimulationParams:
    timeline = real.timeline
    return params.model_copy(
        update={"duration_s": timeline.duration_s, "sfreq_hz": timeline.sfreq_hz}
    )


def _meg(
    setting: Setting, shapes: SpikeShapes | None, params: SimulationParams
) -> tuple[mne.Info, str, list[Patch], Simulated]:
    scenario = setting.scenario
    (recording, names, sensors), rng = _array(setting), np.random.default_rng([params.seed, 1])
    assert recording.info is not None
    kinds = np.array(
        [channel.type == "grad" for channel in recording.channels if channel.type in MEG]
    )
    head, wanted = make_head(sensors, kinds, params.head, params.seed), _wanted(scenario, params)
    places = _places(wanted, frontal_places(head.skull, 3, rng))
    _check_inside(head.skull.depth(places), wanted, sensors.frame)
    patches = _patches(wanted, places, mostly_tangential(places, head.skull.centre, rng), shapes)
    real = None
    if params.background == "recording":
        real = real_samples(recording, None, params.duration_s, names)
        params = _as_long_as(params, real)
    snr_db = (0 if scenario == "sim1" else -5) if params.snr_db is None else params.snr_db
    scene = MegScene(
        params.duration_s,
        params.sfreq_hz,
        snr_db,
        params.rate_hz,
        params.jitter_ms / 1e3,
        params.artefacts and real is None,
        rhythms=tuple(params.rhythms),
    )
    simulated = simulate_meg(head, patches, scene, params.seed, real.data if real else None)
    # The references of a compensated system stay, empty, since its forward model needs them.
    rows = mne.pick_types(recording.info, meg=True, ref_meg=True, exclude=())
    info = mne.pick_info(recording.info, rows, verbose="error")
    with info._unlock():
        info.update(sfreq=params.sfreq_hz, highpass=0.0, lowpass=params.sfreq_hz / 2, bads=[])
        info.update(projs=[], proc_history=[], line_freq=None, maxshield=False)
    data = np.zeros((len(rows), simulated.data.shape[1]), np.float32)
    data[[info.ch_names.index(name) for name in names]] = simulated.data
    return info, sensors.frame, patches, replace(simulated, data=data)


def _seeg(
    setting: Setting, shapes: SpikeShapes | None, params: SimulationParams
) -> tuple[mne.Info, str, list[Patch], Simulated]:
    contacts, wanted = setting.contacts, _wanted("seeg", params)
    assert contacts is not None
    rng, centre = np.random.default_rng([params.seed, 1]), middle(contacts.positions)
    head = Sphere(
        centre, max(0.08, np.linalg.norm(contacts.positions - centre, axis=1).max() + 0.02)
    )
    placed = all(one.position_mm for one in wanted)
    places = _places(wanted, places_between(contacts.positions, 0 if placed else len(wanted), rng))
    _check_inside(head.radius - np.linalg.norm(places - centre, axis=1), wanted, contacts.frame)
    patches = [
        replace(patch, amplitude_sd=params.amplitude_sd)
        for patch in _patches(wanted, places, unit_vectors(len(places), rng), shapes)
    ]
    names, real, located = contacts.names, None, contacts
    if params.background == "recording":
        assert setting.recording is not None
        signals = real_samples(setting.recording, contacts, params.duration_s)
        geometry = locate_montage(signals.montage, setting.recording, contacts)
        names = tuple(signals.montage.names[row] for row in geometry.rows)
        real, located = (
            RealBackground(signals.data[geometry.rows], geometry.matrix),
            geometry.contacts,
        )
        params = _as_long_as(params, signals)
    scene = Scene(
        params.duration_s,
        params.sfreq_hz,
        params.rate_hz,
        jitter_s=params.jitter_ms / 1e3,
        rhythms=tuple(params.rhythms),
        heartbeat=params.heartbeat,
    )
    scene = scene if params.artefacts else replace(scene, n_artefacts=0, mains_hz=None)
    true = displace(located.positions, scene, rng)
    simulated = simulate_seeg(head, true, patches, scene, params.seed, real)
    info = mne.create_info(list(names), params.sfreq_hz, "seeg")
    return info, contacts.frame, patches, simulated


def simulate_recording(
    setting: Setting, shapes: SpikeShapes | None, params: SimulationParams
) -> Simulation:
    """Simulate MEG as in Coelli 2023, or SEEG. Without `shapes`, all spikes have one shape."""
    simulate = _seeg if setting.scenario == "seeg" else _meg
    info, frame, patches, simulated = simulate(setting, shapes, params)
    sources = [
        TrueSource(
            name=f"S{k + 1}",
            position_mm=to_mm(patch.position),
            orientation=tuple(patch.orientation.round(4)),
            delay_ms=round(patch.delay_s * 1e3, 6),
            spikes_s=peaks.round(4).tolist(),
        )
        for k, (patch, peaks) in enumerate(zip(patches, simulated.peaks_s, strict=True))
    ]
    raw = mne.io.RawArray(simulated.data, info, verbose="error")
    return Simulation(raw, frame, sources, simulated.courses)
