"""The dipole scan: goodness of fit on a grid, then a descent between its points."""

from dataclasses import dataclass

import numpy as np

from farfield._threads import threads
from farfield._types import Floats, Ints
from farfield.localization._lead_field import LeadField

# An orientation this much fainter than the best one, in power, is silent (radial MEG sources).
_SILENT = 1e-5
_NUDGE = 2e-5  # in metres: the step of a finite difference in the position
_STEPS = 14  # of a descent, at most
_FEW_POINTS = 32  # for fewer, the closed form saves no time
# Descents start from the very best grid points, and from others among the best that lie apart.
_BEST_STARTS, _SPREAD_STARTS, _BEST_POINTS = 4, 12, 3000
_MOST_DIPOLES = 4


@dataclass(frozen=True)
class Dipoles:
    starts: Ints
    """The point of the source space that each descent began at, or -1."""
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
        return Dipoles(
            self.starts[rows], self.positions[rows], self.moments[rows], self.residuals[rows]
        )


def loaded(covariance: Floats, projector: Floats, loading: float) -> Floats:
    """Regularize a covariance: add the share `loading` of its mean eigenvalue to the diagonal."""
    kept = projector @ covariance @ projector
    return kept + loading * np.trace(kept) / np.trace(projector) * np.eye(len(kept))


def make_whitener(covariance: Floats, projector: Floats) -> Floats:
    """Make the (dimensions, rows) that whiten `covariance` within what `projector` keeps."""
    values, vectors = np.linalg.eigh(projector)
    basis = vectors[:, values > 0.5]
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    return (basis @ vectors / np.sqrt(np.maximum(values, 1e-12 * values[-1]))).T


def _inverse_root(gram: Floats) -> Floats:
    """Give (points, 3, 3) of R with R G Rᵀ = I, and rows of 0 for silent orientations."""
    values, vectors = np.linalg.eigh(gram)
    visible = values > _SILENT * values[:, 2:]
    scale = visible / np.sqrt(np.where(visible, values, 1))
    return (vectors * scale[:, None]).transpose(0, 2, 1)


def _inverse_cholesky(gram: Floats) -> Floats:
    """Give `_inverse_root` in closed form, where no orientation is silent."""
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = gram.transpose(1, 2, 0)
    root = np.zeros((3, 3, len(gram)))
    yx, zx = xy / xx, xz / xx
    y_left = yy - yx * xy
    zy = (yz - zx * xy) / y_left
    root[0, 0] = xx**-0.5
    root[1, 1] = y_left**-0.5
    root[2, 2] = (zz - zx * xz - zy**2 * y_left) ** -0.5
    root[1, 0] = -yx * root[1, 1]
    root[2, :2] = (zy * yx - zx) * root[2, 2], -zy * root[2, 2]
    return root.transpose(2, 0, 1)


def _whiten(gain: Floats, whitener: Floats) -> tuple[Floats, Floats]:
    """Give the whitened gain, and the (points, 3, 3) that make its rows orthonormal."""
    white = (gain.reshape(-1, gain.shape[2]) @ whitener.T).reshape(len(gain), 3, -1)
    gram = np.einsum("pjd,pkd->pjk", white, white).astype(float)
    if len(gram) < _FEW_POINTS:
        return white, _inverse_root(gram)
    with np.errstate(all="ignore"):
        root = _inverse_cholesky(gram)
        # The traces of G and of its inverse multiply to more than its condition number.
        doubtful = ~(np.einsum("pkk->p", gram) * np.einsum("pjk,pjk->p", root, root) < 1 / _SILENT)
    root[doubtful] = _inverse_root(gram[doubtful])
    return white, root


def scan(gain: Floats, whitener: Floats, maps: Floats) -> Floats:
    """Compute the goodness of fit 1 - |v - L L⁺ v|² / |v|² of a dipole at each point.

    Parameters
    ----------
    gain : array, shape (n_points, 3, n_rows)
        The lead field L.
    whitener : array, shape (n_dimensions, n_rows)
        Applied to both L and v.
    maps : array, shape (n_maps, n_rows)
        The maps v, on any scale.

    Returns
    -------
    array, shape (n_points, n_maps)
        From 0 to 1.
    """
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


def dipole_at(lead: LeadField, whitener: Floats, values: Floats, position: Floats) -> Dipoles:
    """Fit a dipole of free orientation to a map, at a given position."""
    moments, residuals = _solve(lead.at(position[None]), whitener, (whitener @ values)[None])
    return Dipoles(np.array([-1]), position[None], moments, residuals)


def refine(
    lead: LeadField, whitener: Floats, maps: Floats, starts: Ints, resume: Floats | None = None
) -> Dipoles:
    """Descend from a grid point for each map, by Levenberg-Marquardt on the position.

    `resume` holds the positions that earlier descents from these points reached.
    """
    white_maps, gain = maps @ whitener.T, lead.grid[starts].astype(float)
    positions = np.array(lead.space.points[starts] if resume is None else resume, float)
    moving = np.flatnonzero(lead.is_free()[starts])
    if resume is not None and len(moving):
        gain[moving] = lead.at(positions[moving])
    moments, residuals = _solve(gain, whitener, white_maps)
    damping = np.full(len(maps), 1e-3)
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
    return Dipoles(starts, positions, moments, residuals)


def _apart(points: Floats, distance: float, most: int) -> Ints:
    """Take the first points that lie at least `distance` from each one taken before."""
    open_, taken = np.ones(len(points), bool), list[int]()
    while open_.any() and len(taken) < most:
        taken.append(int(open_.argmax()))
        open_ &= np.linalg.norm(points - points[taken[-1]], axis=1) >= distance
    return np.array(taken)


def best_dipoles(lead: LeadField, whitener: Floats, values: Floats) -> tuple[Dipoles, Floats]:
    """Fit distinct dipoles to one map, the best first, and give the fit at every point.

    Beside a contact the fit changes faster than the grid can follow, so the best grid point need
    not lie in the best valley.
    """
    gof = scan(lead.grid, whitener, values[None])[:, 0]
    order = np.argsort(-gof)[:_BEST_POINTS]
    spread_out = order[_apart(lead.space.points[order], 3 * lead.space.spacing, _SPREAD_STARTS)]
    starts = np.union1d(order[:_BEST_STARTS], spread_out)
    found = refine(lead, whitener, np.tile(values, (len(starts), 1)), starts)
    found = found.pick(found.costs.argsort())
    return found.pick(_apart(found.positions, 1.5 * lead.space.spacing, _MOST_DIPOLES)), gof
