"""The kurtosis map and dipole fits against MNE's, in one sphere under 248 magnetometers."""

import time
from pathlib import Path

import mne
import numpy as np
from mne import compute_raw_covariance, fit_dipole
from mne.beamformer import apply_lcmv_raw, make_lcmv
from mne.io.constants import FIFF
from scipy.signal import oaconvolve

from benchmarks.speed.table import Bench, Row
from benchmarks.speed.timing import Work, in_child
from farfield._types import Bools, Floats
from farfield.forward import _fields
from farfield.forward._head import SourceSpace
from farfield.forward._outside import GRID_MM
from farfield.forward._patch import unit_vectors
from farfield.localization._lcmv import kurtosis_map, kurtosis_stride, make_beamformer
from farfield.localization._lead_field import make_lead_field
from farfield.localization._scan import refine, scan

_CHANNELS, _SFREQ_HZ, _POINTS = 248, 2035, 3000
_CENTRE, _HEAD, _BRAIN = np.array([0, 0, 0.04]), 0.09, 0.076
_NOISE, _LOADING = 2e-14, 0.05
_HIGHEST_HZ = 70.0  # where a job's band ends by default


def _helmet() -> mne.Info:
    info = mne.create_info([f"M{k}" for k in range(_CHANNELS)], _SFREQ_HZ, "mag")
    height = np.linspace(0.99, -0.25, _CHANNELS)
    turn, ring = np.arange(_CHANNELS) * np.pi * (3 - np.sqrt(5)), np.sqrt(1 - height**2)
    normals = np.c_[ring * np.cos(turn), ring * np.sin(turn), height]
    for sensor, normal in zip(info["chs"], normals, strict=True):
        across = np.cross(normal, [1, 0.2, 0]) / np.linalg.norm(np.cross(normal, [1, 0.2, 0]))
        sensor["loc"][:] = np.r_[_CENTRE + 0.115 * normal, across, np.cross(normal, across), normal]
        sensor["coil_type"] = FIFF.FIFFV_COIL_MAGNES_MAG
    info["dev_head_t"] = mne.Transform("meg", "head")
    return info


def _gain() -> _fields.Gain:
    info = _helmet()
    return _fields.make_gain(_fields.meg_coils(info, info.ch_names), _fields.sphere(_CENTRE))


def _places(count: int) -> Floats:
    rng = np.random.default_rng(0)
    directions = unit_vectors(count, rng)
    directions[:, 2] = np.abs(directions[:, 2])
    return _CENTRE + directions * rng.uniform(0.03, 0.07, (count, 1))


def _maps(count: int) -> Floats:
    """(count, channels) of dipoles at `_places`, each five times as strong as the noise."""
    maps = np.einsum(
        "pkc,pk->pc", _gain()(_places(count)), unit_vectors(count, np.random.default_rng(1))
    )
    return 5 * _NOISE * maps / maps.std(axis=1, keepdims=True)


def _our_map(samples: Path, highest_hz: float) -> Work:
    whole, gain = np.load(samples), _gain()(_places(_POINTS))

    def work() -> Floats:
        data = whole[:: kurtosis_stride(len(whole), _SFREQ_HZ, highest_hz)]
        np.subtract(data, data.mean(axis=0, dtype=float).astype(np.float32), out=data)
        np.multiply(data, 1 / _NOISE, out=data)
        covariance = np.sum([(b.T @ b).astype(float) for b in np.array_split(data, 50)], axis=0)
        beamformer = make_beamformer(covariance / len(data), np.eye(_CHANNELS), _LOADING, 2, "snr")
        return kurtosis_map(beamformer, gain, data)

    return work


def _mne_map(samples: Path) -> Work:
    info, points = _helmet(), _places(_POINTS)
    raw = mne.io.RawArray(np.ascontiguousarray(np.load(samples).T, float), info)
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
    forward = mne.make_forward_solution(info, None, space, mne.make_sphere_model(_CENTRE, None))
    options = {"pick_ori": "max-power", "weight_norm": "unit-noise-gain", "reduce_rank": True}

    def work() -> Floats:
        covariance = compute_raw_covariance(raw)
        filters = make_lcmv(info, forward, covariance, _LOADING, **options)
        sums = np.zeros((4, _POINTS))
        for start in range(0, raw.n_times, _SFREQ_HZ):  # whole, the courses would take 15 GB
            y = apply_lcmv_raw(raw, filters, start, start + _SFREQ_HZ).data
            square = y * y
            sums += [y.sum(1), square.sum(1), np.vecdot(square, y), np.vecdot(square, square)]
        m1, m2, m3, m4 = sums / raw.n_times
        return (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / (m2 - m1**2) ** 2 - 3

    return work


def kurtosis(bench: Bench) -> Row:
    rng, count = np.random.default_rng(2), round(300 * bench.scale) * _SFREQ_HZ
    data = rng.standard_normal((count, _CHANNELS), np.float32) * np.float32(_NOISE)
    spikes = rng.poisson(1 / _SFREQ_HZ, (count, 20)) * rng.uniform(5, 15, (count, 20))
    data += spikes.astype(np.float32) @ _maps(20).astype(np.float32)
    taps = mne.filter.create_filter(None, _SFREQ_HZ, None, _HIGHEST_HZ, verbose="error")
    data = oaconvolve(data, taps.astype(np.float32)[:, None], "same", axes=0)
    np.save(samples := bench.folder / "meg.npy", np.ascontiguousarray(data))
    ours, mnes = in_child(_our_map, samples, _HIGHEST_HZ), in_child(_mne_map, samples)
    undecimated = in_child(_our_map, samples, _SFREQ_HZ)
    used = count / kurtosis_stride(count, _SFREQ_HZ, _HIGHEST_HZ)
    apart = np.abs(ours.value - mnes.value).max() / mnes.value.max()
    return Row(
        f"LCMV kurtosis map, 248 channels, {5 * bench.scale:g} min at 2,035 Hz, "
        "low-passed at 70 Hz, 3,000 points",
        ours,
        {"MNE": mnes},
        operations=used * _CHANNELS * (2 * _POINTS + _CHANNELS),
        check=f"Values {'agree to' if apart < 0.01 else '**differ** by'} {apart:.2%} of the peak. "
        f"Without decimation it takes {undecimated.seconds:.2f} s, for "
        f"{mnes.seconds / undecimated.seconds:.1f} times",
    )


def _inside(points: Floats) -> Bools:
    distances = np.linalg.norm(points - _CENTRE, axis=1)
    return (distances > 0.004) & (distances < _BRAIN)


def _grid() -> SourceSpace:
    spacing = GRID_MM / 1e3
    steps = np.arange(-_BRAIN, _BRAIN, spacing)
    cube = _CENTRE + np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    return SourceSpace(cube[_inside(cube)], spacing)


def _our_fits(maps: Floats) -> Work:
    def work() -> tuple[Floats, float]:
        lead, whitener = make_lead_field(_grid(), _gain(), _inside), np.eye(_CHANNELS) / _NOISE
        began = time.perf_counter()
        starts = scan(lead.grid, whitener, maps).argmax(axis=0)
        return refine(lead, whitener, maps, starts).positions, time.perf_counter() - began

    _gain()(_places(2))
    return work


def _mne_fits(maps: Floats) -> Work:
    info, sphere = _helmet(), mne.make_sphere_model(_CENTRE, _HEAD)
    evoked, noise = mne.EvokedArray(maps.T, info), mne.make_ad_hoc_cov(info, {"mag": _NOISE})
    _gain()(_places(2))
    return lambda: fit_dipole(evoked, noise, sphere)[0].pos


def dipoles(bench: Bench) -> Row:
    count = max(round(100 * bench.scale), 2)
    maps = _maps(count) + np.random.default_rng(3).normal(0, _NOISE, (count, _CHANNELS))
    ours, mnes = in_child(_our_fits, maps), in_child(_mne_fits, maps)
    positions, fitting_s = ours.value
    apart_mm = 1e3 * np.linalg.norm(positions - mnes.value, axis=1).max()
    return Row(
        f"Dipole fits of {count} maps of 248 channels, with the lead field",
        ours,
        {"MNE": mnes},
        operations=6 * len(_grid().points) * _CHANNELS * (_CHANNELS + count),
        check=f"Positions {'agree to' if apart_mm < 1 else '**differ** by'} {apart_mm:.2f} mm. "
        f"Once the lead field is made, the fits take {fitting_s:.2f} s",
    )
