"""MEG of spiking patches in an autoregressive background (Coelli 2023)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from farfield._types import Floats
from farfield.forward._fields import Gain, magnet_gain
from farfield.forward._patch import patch_dipoles, unit_vectors
from farfield.forward._sensors import Sensors
from farfield.forward._shell import Shell
from farfield.simulation._normal import Rhythm, blinks, heartbeat, rhythm
from farfield.simulation._seeg import Patch, Simulated, patch_course
from farfield.simulation._waveforms import spike_times

_SITES = 400
_SITE_MOMENT = 3e-9
"""The SD of each background dipole, in A·m."""
_LEAST_DEPTH = 0.006
"""No background dipole lies nearer to the inner skull than this, in metres."""
_BLOCK = 2**14
# The background's resonances: frequency and half width, in Hz.
_POLES = ((0, 3.0), (10, 7.0))
_ZEROS = ((0, 0.0), (14, 22.0))
_SLOWEST_HZ = 0.7
_RHYTHM_SD = 5
"""A normal rhythm's crest on its best sensor, in SD of the background."""
_ARTEFACT_SD = (6, 15)
"""Likewise for the heart, and for blinks."""


@dataclass(frozen=True)
class MegScene:
    duration_s: float = 300.0
    sfreq_hz: float = 512.0
    snr_db: float = -5.0
    """The patches' variance over the background's, averaged across sensors."""
    rate_hz: float = 0.6
    jitter_s: float = 0.002
    artefacts: bool = False
    """Add a heart and blinks."""
    sensor_noise: float = 0.1
    """The SD of each sensor's own white noise, over the background's."""
    rhythms: tuple[Rhythm, ...] = ()
    """Normal rhythms as large as spikes, each from a dipole of its own."""


@dataclass(frozen=True)
class MegHead:
    sensors: Sensors
    gain: Gain
    skull: Shell
    is_gradiometer: Floats


def _recursion(sfreq_hz: float) -> tuple[Floats, Floats]:
    """Design a filter whose power falls about as 1/f² from 3 Hz, with a shoulder at alpha."""

    def polynomial(resonances: Sequence[tuple[float, float]]) -> Floats:
        roots = [
            np.exp(2 * np.pi * (-width + 1j * hz) / sfreq_hz)
            for centre, width in resonances
            for hz in {centre, -centre}
        ]
        return np.poly(roots).real

    return polynomial(_ZEROS), polynomial([(0, _SLOWEST_HZ), *_POLES])


def _sites(skull: Shell, rng: np.random.Generator) -> Floats:
    points = skull.centre + skull.radii.max() * rng.uniform(-1, 1, (12 * _SITES, 3))
    return points[skull.depth(points) > _LEAST_DEPTH][:_SITES]


def _background(head: MegHead, scene: MegScene, rng: np.random.Generator) -> Floats:
    sites = _sites(head.skull, rng)
    maps = np.einsum("pks,pk->sp", head.gain(sites), unit_vectors(len(sites), rng))
    above, below = _recursion(scene.sfreq_hz)
    size = np.linalg.norm(signal.lfilter(above, below, signal.unit_impulse(_BLOCK)))
    maps = (maps * _SITE_MOMENT / size).astype(np.float32)
    data = np.empty((len(maps), round(scene.duration_s * scene.sfreq_hz)), np.float32)
    state = np.zeros((len(maps), len(below) - 1))
    for start in range(0, data.shape[1], _BLOCK):
        block = data[:, start : start + _BLOCK]
        # All sites share one filter, so it may run on the sensors.
        drive = maps @ rng.standard_normal((len(sites), block.shape[1]), np.float32)
        block[:], state = signal.lfilter(above, below, drive, zi=state)
    return data


def _trains(
    patches: Sequence[Patch], scene: MegScene, n_samples: int, rng: np.random.Generator
) -> tuple[Floats, tuple[Floats, ...]]:
    shared = spike_times(scene.duration_s, scene.rate_hz, rng)
    courses, peaks = np.zeros((len(patches), n_samples)), []
    for course, patch in zip(courses, patches, strict=True):
        times = shared[rng.random(len(shared)) < patch.share] + patch.delay_s
        times += scene.jitter_s * bool(patch.delay_s) * rng.standard_normal(len(times))
        course[:] = patch_course(patch, times, n_samples, scene.sfreq_hz, rng)
        peaks.append(times)
    return courses, tuple(peaks)


def _patch_map(gain: Gain, patch: Patch, rng: np.random.Generator) -> Floats:
    points, moments = patch_dipoles(patch.position, patch.orientation, patch.radius, rng)
    return np.einsum("pks,pk->s", gain(points), moments)


def _heart_and_eyes(
    head: MegHead, n_samples: int, sfreq_hz: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Maps (sensors, 2) and time courses (2, samples) that peak at 1."""
    courses = np.array([heartbeat(n_samples, sfreq_hz, rng), blinks(n_samples, sfreq_hz, rng)])
    places = np.array([[-0.03, 0.03, -0.3], [-0.032, 0.08, -0.045], [0.032, 0.08, -0.045]])
    heart, left, right = magnet_gain(head.sensors.coils, head.sensors.head.centre + places)
    return np.c_[unit_vectors(1, rng)[0] @ heart, left[0] + right[0]], courses


def simulate_meg(
    head: MegHead, patches: Sequence[Patch], scene: MegScene, seed: int, real: Floats | None = None
) -> Simulated:
    """Simulate MEG of spiking patches (Coelli 2023).

    Parameters
    ----------
    head : MegHead
    patches : sequence of Patch
        All have one moment, set by `scene.snr_db`, so that a deep or radial one is fainter.
    scene : MegScene
    seed : int
    real : array, shape (sensors, samples), optional
        Takes the place of the simulated background.

    Returns
    -------
    Simulated
        The data in T or T/m, and each patch's time course and spike times.
    """
    rng = np.random.default_rng(seed)
    data = _background(head, scene, rng) if real is None else real.copy()
    power = np.array([row.var(dtype=float) for row in data])
    scales = np.sqrt([power[head.is_gradiometer == kind].mean() for kind in head.is_gradiometer])
    courses, peaks = _trains(patches, scene, data.shape[1], rng)
    maps = (
        np.array([_patch_map(head.gain, patch, rng) for patch in patches]).reshape(-1, len(data)).T
    )
    scaled = maps / scales[:, None]
    if courses.any():
        spiking = np.mean(np.sum(scaled @ np.atleast_2d(np.cov(courses)) * scaled, axis=1))
        maps *= np.sqrt(10 ** (scene.snr_db / 10) / spiking)
    every = courses
    if scene.artefacts:
        extra, waves = _heart_and_eyes(head, data.shape[1], scene.sfreq_hz, rng)
        extra *= _ARTEFACT_SD / np.abs(extra / scales[:, None]).max(axis=0)
        maps, every = np.hstack([maps, extra]), np.vstack([courses, waves])
    for name in scene.rhythms:
        field = unit_vectors(1, rng)[0] @ head.gain(_sites(head.skull, rng)[:1])[0]
        maps = np.c_[maps, field * _RHYTHM_SD / np.abs(field / scales).max()]
        every = np.vstack([every, rhythm(name, data.shape[1], scene.sfreq_hz, rng)])
    for row, weights, scale in zip(data, maps, scales, strict=True):
        row += weights @ every + scene.sensor_noise * scale * rng.standard_normal(
            len(row), np.float32
        )
    return Simulated(data, courses, peaks)
