"""Standardized low-resolution electromagnetic tomography (Pascual-Marqui 2002, 2007)."""

import numpy as np

from farfield._types import Floats

_CHUNK = 4096
_NULL = 1e-10
"""A direction this much weaker than a point's strongest is one that the sensors cannot see."""


def sloreta(gain: Floats, maps: Floats, normals: Floats | None = None, snr: float = 3) -> Floats:
    """Compute each map's standardized amplitude, as (maps, points), with its peak at 1.

    `gain` is (points, rows, 3) and `maps` is (maps, rows); both are referenced alike, and the
    noise is taken as white. A point's dipole lies along its normal, or is free where that is zero.
    With A the whole lead field, M = (AAᵀ + λI)⁻¹ and L a point's columns, the amplitude is
    ‖(LᵀML)^(−1/2) LᵀMv‖. The whole 3×3 block standardizes a free dipole: its trace would be biased.
    """
    parts = [slice(start, start + _CHUNK) for start in range(0, len(gain), _CHUNK)]

    def columns(part: slice) -> Floats:
        return _oriented(gain[part], None if normals is None else normals[part])

    flat = (columns(part).reshape(-1, gain.shape[1]) for part in parts)
    power, axes = np.linalg.eigh(sum(a.T @ a for a in flat))
    rank = np.count_nonzero(power > power[-1] * 1e-12)
    root = axes / np.sqrt(power + power.sum() / (rank * snr**2))
    amplitude = np.hstack([_standardized(columns(part), root, maps @ root) for part in parts])
    peak = amplitude.max(axis=1, keepdims=True)
    return amplitude / np.where(peak > 0, peak, 1)


def _oriented(gain: Floats, normals: Floats | None) -> Floats:
    """Give (points, 3, rows), with a fixed point's columns projected onto its normal."""
    columns = np.ascontiguousarray(gain.transpose(0, 2, 1), dtype=float)
    if normals is None:
        return columns
    fixed = np.linalg.norm(normals, axis=1)[:, None, None] > 0
    return np.where(fixed, normals[:, :, None] * normals[:, None], np.eye(3)) @ columns


def _standardized(columns: Floats, root: Floats, maps: Floats) -> Floats:
    lead = (columns.reshape(-1, len(root)) @ root).reshape(columns.shape)
    variance, axes = np.linalg.eigh(lead @ lead.transpose(0, 2, 1))
    current = axes.transpose(0, 2, 1) @ (lead @ maps.T)
    variance = np.where(variance > _NULL * variance[:, -1:], variance, np.inf)
    return np.sqrt(np.sum(current**2 / variance[..., None], axis=1)).T
