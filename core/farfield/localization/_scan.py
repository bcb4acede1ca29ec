"""The dipole scan: goodness of fit on a grid, then a descent between its points."""

from dataclasses import dataclass

import numpy as np

from farfield._threads import threads
from farfield._types import Floats, Ints
from farfield.localization._lead import LeadField

# An orientation this much fainter than the best one, in power, is silent (radial MEG sources).
_SILENT = 1e-5
_NUDGE = 2e-5
_STEPS = 14


@dataclass(frozen=True)
class Dipoles:
    positions: Floats
    """(maps, 3)."""
    moments: Floats
    """(maps, 3)."""
    residuals: Floats
    """(maps, whitened dimensions): what each dipole leaves unexplained."""

    @property
    def costs(self) -> Floats:
        return np.sum(self.residuals**2, axis=1)

    def pick(self, rows: Ints) -> "Dipoles":
        return Dipoles(self.positions[rows], self.moments[rows], self.residuals[rows])


def make_whitener(covariance: Floats, projector: Floats) -> Floats:
    """(dimensions, rows): whitens `covariance` within the subspace that `projector` keeps."""
    values, vectors = np.linalg.eigh(projector)
    basis = vectors[:, values > 0.5]
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    return (basis @ vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))).T


def _whiten(gain: Floats, whitener: Floats) -> tuple[Floats, Floats]:
    """The whitened gain, and the (points, 3, 3) that makes its rows orthonormal."""
    white = (gain.reshape(-1, gain.shape[2]) @ whitener.T).reshape(len(gain), 3, -1)
    values, vectors = np.linalg.eigh((white @ white.transpose(0, 2, 1)).astype(float))
    heard = values > _SILENT * values[:, 2:]
    scale = heard / np.sqrt(np.where(heard, values, 1))
    return white, (vectors * scale[:, None]).transpose(0, 2, 1)


def scan(gain: Floats, whitener: Floats, maps: Floats) -> Floats:
    """(points, maps) of 1 - |v - L L⁺ v|² / |v|², after whitening map v and gain L."""
    white_maps = maps @ whitener.T
    white_maps = (white_maps / np.linalg.norm(white_maps, axis=1, keepdims=True)).astype(np.float32)
    # SI whiteners and gains can be far enough from 1 to overflow single precision.
    single = (whitener / np.abs(whitener).max() / np.abs(gain[::50]).max()).astype(np.float32)

    def fit(part: Floats) -> Floats:
        white, root = _whiten(part, single)
        along = (white.reshape(-1, white.shape[2]) @ white_maps.T).reshape(len(part), 3, -1)
        return np.square(root.astype(np.float32) @ along).sum(axis=1)

    with threads() as spread:
        return np.minimum(
            np.concatenate(spread(fit, np.array_split(gain, 1 + len(gain) // 1024))), 1
        )


def _solve(gain: Floats, whitener: Floats, white_maps: Floats) -> tuple[Floats, Floats]:
    white, root = _whiten(gain, whitener)
    along = np.einsum("pkd,pd->pk", white, white_maps)
    moments = np.einsum("pjk,pj->pk", root, np.einsum("pjk,pk->pj", root, along))
    return moments, white_maps - np.einsum("pk,pkd->pd", moments, white)


def refine(lead: LeadField, whitener: Floats, maps: Floats, starts: Ints) -> Dipoles:
    """Descend from a grid point for each map, by Levenberg-Marquardt on the position."""
    white_maps = maps @ whitener.T
    positions = lead.space.points[starts].astype(float)
    moments, residuals = _solve(lead.grid[starts].astype(float), whitener, white_maps)
    damping = np.full(len(maps), 1e-3)
    moving = np.flatnonzero(lead.is_free()[starts])
    for _ in range(_STEPS):
        if len(moving) == 0:
            break
        here, wanted = positions[moving], white_maps[moving]
        nudged = (here[:, None] + _NUDGE * np.eye(3)).reshape(-1, 3)
        shifted = _solve(lead.at(nudged), whitener, np.repeat(wanted, 3, axis=0))[1]
        slopes = (shifted.reshape(len(moving), 3, -1) - residuals[moving, None]) / _NUDGE
        normal = slopes @ slopes.transpose(0, 2, 1)
        ridge = damping[moving] * np.trace(normal, axis1=1, axis2=2) + np.finfo(float).tiny
        normal += ridge[:, None, None] * np.eye(3)
        step = -np.linalg.solve(normal, slopes @ residuals[moving, :, None])[..., 0]
        length = np.linalg.norm(step, axis=1)
        tried = here + step * (lead.space.spacing / np.maximum(length, lead.space.spacing))[:, None]
        allowed = lead.inside(tried)
        new = _solve(lead.at(np.where(allowed[:, None], tried, here)), whitener, wanted)
        better = allowed & (np.sum(new[1] ** 2, axis=1) < np.sum(residuals[moving] ** 2, axis=1))
        moved = moving[better]
        positions[moved], moments[moved], residuals[moved] = (a[better] for a in (tried, *new))
        damping[moving] *= np.where(better, 0.2, 10)
        moving = moving[length > 2 * _NUDGE]
    return Dipoles(positions, moments, residuals)


def best_dipole(lead: LeadField, whitener: Floats, values: Floats) -> tuple[Dipoles, Floats]:
    """The dipole that fits one map best, and the goodness of fit at every point."""
    gof = scan(lead.grid, whitener, values[None])[:, 0]
    # Beside a contact the fit changes faster than the grid can follow, hence several starts.
    starts = np.argsort(-gof)[:8]
    found = refine(lead, whitener, np.tile(values, (len(starts), 1)), starts)
    return found.pick(found.costs.argmin(keepdims=True)), gof
