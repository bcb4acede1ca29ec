"""SEEG of spiking patches in background activity, for a given implantation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from farfield._types import Floats
from farfield.forward._head import HeadModel
from farfield.forward._patch import patch_dipoles, unit_vectors
from farfield.simulation._normal import Rhythm, heartbeat, rhythm
from farfield.simulation._shapes import SpikeShapes
from farfield.simulation._waveforms import bursts, coloured_noise, spike_times, spike_train

_BACKGROUND_V = 50e-6
"""The background's SD on a typical contact, in volts."""
# In SD of the background, as in normal SEEG, where such waves pass a spike detector.
_RHYTHM_SD, _HEARTBEAT_SD = 5, 3


@dataclass(frozen=True)
class Patch:
    """A piece of spiking cortex."""

    position: Floats
    orientation: Floats
    amplitude_sd: float = 5.0
    """The spike's peak on its best contact, over that contact's background SD."""
    radius: float = 0.005
    delay_s: float = 0.0
    """How long after the shared spike times this patch fires."""
    share: float = 1.0
    """The share of those times at which it fires."""
    shapes: SpikeShapes | None = None
    """By default every spike has the one shape of `spike_shape`."""


@dataclass(frozen=True)
class Scene:
    """Everything about a simulated recording but its patches."""

    duration_s: float = 120.0
    sfreq_hz: float = 512.0
    rate_hz: float = 0.6
    peaks_s: tuple[float, ...] | None = None
    """The shared spike times. By default they are drawn at `rate_hz`."""
    stretch: float = 1.0
    jitter_s: float = 0.002
    displacement: float = 0.0005
    """How far contacts lie from their stated positions: the SD along each axis."""
    exponent: float = 1.5
    local_share: float = 0.3
    """The share of background variance that each contact has to itself."""
    n_rhythms: int = 4
    n_artefacts: int = 2
    mains_hz: float | None = 50.0
    rhythms: tuple[Rhythm, ...] = ()
    """Normal rhythms as large as spikes, each from a dipole of its own."""
    heartbeat: bool = False


@dataclass(frozen=True)
class RealBackground:
    data: Floats
    """(channels, samples), in volts."""
    montage: Floats
    """(channels, contacts): how each channel is made of the contacts' potentials."""


@dataclass(frozen=True)
class Simulated:
    data: Floats
    """(contacts, samples), in volts."""
    courses: Floats
    """(patches, samples)."""
    peaks_s: tuple[Floats, ...]


def patch_map(head: HeadModel, contacts: Floats, patch: Patch, rng: np.random.Generator) -> Floats:
    """The potential that a patch of unit moment puts on each contact."""
    points, moments = patch_dipoles(patch.position, patch.orientation, patch.radius, rng)
    return np.einsum("pck,pk->c", head.gain(contacts, points), moments)


def _background_maps(
    head: HeadModel, contacts: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """(contacts, dipoles) of dipoles strewn between the contacts, none touching one."""
    ends = contacts[rng.integers(len(contacts), size=(2, 3 * count))]
    points = ends[0] + rng.uniform(0, 0.7, (3 * count, 1)) * (ends[1] - ends[0])
    points += rng.uniform(-0.007, 0.007, points.shape)
    points = points[KDTree(contacts).query(points)[0] > 0.003][:count]
    return np.einsum("pck,pk->cp", head.gain(contacts, points), unit_vectors(len(points), rng))


def background(head: HeadModel, contacts: Floats, scene: Scene, rng: np.random.Generator) -> Floats:
    """Simulate (contacts, samples) of 1/f dipoles, activity local to each contact, and rhythms."""
    shape = (len(contacts), round(scene.duration_s * scene.sfreq_hz))
    data = np.zeros(shape, np.float32)
    for exponent in (scene.exponent - 0.3, scene.exponent + 0.3):
        # Independent Gaussian dipoles of one spectrum are known by their covariance alone.
        maps = _background_maps(head, contacts, 600, rng)
        values, vectors = np.linalg.eigh(maps @ maps.T)
        root = (vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32)
        data += root @ coloured_noise(shape, scene.sfreq_hz, exponent, rng)
    data *= np.sqrt(1 - scene.local_share) / np.median(data.std(axis=1))
    data += np.sqrt(scene.local_share) * coloured_noise(shape, scene.sfreq_hz, scene.exponent, rng)
    for column in _background_maps(head, contacts, scene.n_rhythms + 1, rng).T[1:]:
        rhythm = bursts(shape[1], scene.sfreq_hz, rng.uniform(6, 22), rng)
        data += np.outer(column / np.abs(column).max(), rhythm).astype(np.float32)
    data += 0.04 * rng.standard_normal(shape, np.float32)
    return data * np.float32(_BACKGROUND_V)


def add_nuisances(data: Floats, scene: Scene, rng: np.random.Generator) -> None:
    """Add the reference's own activity, mains, and one-off artefacts."""
    times = np.arange(data.shape[1]) / scene.sfreq_hz
    data += 0.5 * _BACKGROUND_V * coloured_noise((1, len(times)), scene.sfreq_hz, 2, rng)
    if scene.mains_hz:
        pickup = rng.uniform(0, 0.4 * _BACKGROUND_V, (len(data), 1)).astype(np.float32)
        data += pickup * np.sin(2 * np.pi * scene.mains_hz * times).astype(np.float32)
    for _ in range(scene.n_artefacts):
        first = rng.integers(len(data))
        bump = np.exp(-0.5 * ((times - rng.uniform(0, scene.duration_s)) / 0.015) ** 2)
        data[first : first + rng.integers(1, 6)] += rng.uniform(8, 15) * _BACKGROUND_V * bump


def patch_course(
    patch: Patch,
    peaks_s: Floats,
    n_samples: int,
    sfreq_hz: float,
    rng: np.random.Generator,
    stretch: float = 1.0,
) -> Floats:
    """The patch's spikes at `peaks_s`, with heights that vary by a fifth about 1."""
    heights = rng.lognormal(0, 0.2, len(peaks_s))
    if patch.shapes is None:
        return spike_train(peaks_s, heights, n_samples, sfreq_hz, stretch)
    return patch.shapes.train(peaks_s, heights, n_samples, sfreq_hz, rng)


def add_source(
    data: Floats, spread: Floats, values: Floats, course: Floats, size_sd: float
) -> None:
    """Add a source, scaled so that 1 becomes `size_sd` of `spread` on its best channel."""
    best = np.abs(values).argmax()
    values = values * (size_sd * spread[best] / abs(values[best]))
    data += np.outer(values.astype(np.float32), course.astype(np.float32))


def simulate_seeg(
    head: HeadModel,
    contacts: Floats,
    patches: Sequence[Patch],
    scene: Scene,
    seed: int,
    real: RealBackground | None = None,
) -> Simulated:
    """Simulate SEEG of spiking patches.

    Parameters
    ----------
    head : HeadModel
    contacts : array, shape (contacts, 3)
        In metres: where the electrodes truly are (see `displace`).
    patches : sequence of Patch
    scene : Scene
    seed : int
    real : RealBackground, optional
        Its samples take the place of the simulated background and its artefacts, and the result
        has its channels. The scene must then have its duration and rate.

    Returns
    -------
    Simulated
        The data in volts, and each patch's time course and spike times.
    """
    rng = np.random.default_rng(seed)
    data = real.data.copy() if real else background(head, contacts, scene, rng)
    montage = real.montage if real else np.eye(len(contacts))
    spread, n_samples = data.std(axis=1), data.shape[1]
    shared = spike_times(scene.duration_s, scene.rate_hz, rng)
    shared = shared if scene.peaks_s is None else np.array(scene.peaks_s)
    courses, peaks = np.zeros((len(patches), n_samples)), []
    for course, patch in zip(courses, patches, strict=True):
        times = shared[rng.random(len(shared)) < patch.share]
        times = times + patch.delay_s + scene.jitter_s * rng.standard_normal(len(times))
        course[:] = patch_course(patch, times, n_samples, scene.sfreq_hz, rng, scene.stretch)
        values = montage @ patch_map(head, contacts, patch, rng)
        add_source(data, spread, values, course, patch.amplitude_sd)
        peaks.append(times)
    if not real:
        add_nuisances(data, scene, rng)
    for name in scene.rhythms:
        values = montage @ _background_maps(head, contacts, 4, rng)[:, 0]
        add_source(data, spread, values, rhythm(name, n_samples, scene.sfreq_hz, rng), _RHYTHM_SD)
    if scene.heartbeat:
        # The heart's field is an even slope in the head, and each contact has a gain of its own.
        slope = (contacts - contacts.mean(axis=0)) @ unit_vectors(1, rng)[0]
        values = montage @ ((slope + 0.05) * rng.lognormal(0, 0.1, len(contacts)))
        add_source(data, spread, values, heartbeat(n_samples, scene.sfreq_hz, rng), _HEARTBEAT_SD)
    return Simulated(data, courses, tuple(peaks))


def displace(contacts: Floats, scene: Scene, rng: np.random.Generator) -> Floats:
    """Move contacts from their stated positions to where they truly are."""
    return contacts + scene.displacement * rng.standard_normal(contacts.shape)
