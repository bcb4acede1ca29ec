"""How far the truth may lie from a fit, by the bootstrap: refit maps with fresh noise and errors.

Where the refits scatter widely, the position becomes the posterior mean over the grid.
"""

import numpy as np

from farfield._types import Floats
from farfield.localization._fit import (
    DIPOLE_UNKNOWNS,
    LEAK_SD,
    Fit,
    Model,
    noise_covariance,
    size_penalty,
)
from farfield.localization._lead_field import LeadField
from farfield.localization._measured import MeasuredMap
from farfield.localization._scan import make_whitener, refine, scan

_REPLICATES = 120  # maps with all errors; half as many again are only resampled
_COVERAGE, _RESAMPLED_COVERAGE = 0.95, 0.9
_CANDIDATES = 3000  # the best grid points of the fit, which are all that a refit scans
_UNCHECKED = 0.006  # in metres: a refit this near is not checked against the map
# Between these spreads, in metres, the position goes over from the best fit to the mean.
_AMBIGUOUS = (0.01, 0.02)

# The model's errors, wherever the source is: a share of each channel's own value, and of the
# largest. Chosen on real background, with other seeds than benchmarks/real/accuracy.py reports.
_OWN_ERROR, _COMMON_ERROR = 0.15, 0.02
# A place counts if it explains this share of what the best one does. A dipole that explains nothing
# has a vanishing moment, which the prior would reward without limit.
_LEAST_EXPLAINED = 0.6
_POINTS_AT_ONCE = 4096


def _refit(lead: LeadField, fit: Fit, maps: Floats) -> Floats:
    """Locate each map: from the fit's position, or from its own best grid point if that wins."""
    count = len(maps)
    near = refine(
        lead, fit.whitener, maps, np.full(count, fit.start), np.tile(fit.position, (count, 1))
    )
    candidates = np.argsort(-fit.grid_gof)[:_CANDIDATES]
    starts = candidates[scan(lead.grid[candidates], fit.whitener, maps).argmax(axis=0)]
    anew = refine(lead, fit.whitener, maps, starts)
    gained = (1 - anew.costs / near.costs) * near.residuals.shape[1]
    wins = gained > np.maximum(size_penalty(anew.moments) - size_penalty(near.moments), 0)
    return np.where(wins[:, None], anew.positions, near.positions)


def _quantile_distance(
    fit: Fit, centre: Floats, positions: Floats, share: float, checked: bool
) -> float:
    """Give the distance from `centre` that holds `share` of the refits.

    Refits keep the fit's own weights. Beside a contact these nearly ignore that contact, so a refit
    can stray to where the map plainly allows no source. If `checked`, the distance is drawn in
    until it meets a refit that the map does allow.
    """
    distances = np.linalg.norm(positions - centre, axis=1)
    order = np.argsort(distances)[: int(np.ceil(share * len(distances)))]
    for row in order[:: -max(1, len(order) // 30)]:
        if not checked or distances[row] < _UNCHECKED or not fit.rules_out(positions[row]):
            break
    return float(distances[row])


def bootstrap_position(
    model: Model, measured: MeasuredMap, fit: Fit, rng: np.random.Generator
) -> tuple[Floats, float, float]:
    """Give the position to report, and two distances of the refits from it, all in metres.

    The distances hold 95% of the refits with all errors, and 90% of those only resampled. Where
    refits scatter widely, as on a ring around a lone shaft, the best fit is an accident of the
    noise, and the mean of all places that fit is nearer the truth.
    """
    blocks, count = measured.blocks[:, 0], len(measured.blocks)
    picks = rng.multinomial(count, np.full(count, 1 / count), _REPLICATES // 2) / count
    resampled = (picks @ blocks - measured.values) * np.sqrt(count / max(count - 1, 1))
    # Few blocks span few directions, so half the draws come from the background's covariance.
    values, vectors = np.linalg.eigh(noise_covariance(measured, model.projector))
    drawn = rng.standard_normal(resampled.shape) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    errors = np.vstack([resampled, drawn]) + fit.errors.sample(_REPLICATES, rng)
    leaked = measured.values - fit.values
    fitted = fit.moment @ model.lead.at(fit.position[None])[0] + leaked
    maps = np.vstack([fitted + np.sqrt(max(fit.misfit, 1)) * errors, measured.values + resampled])
    whole, alone = np.split(_refit(model.lead, fit, maps), [_REPLICATES])
    checked = model.weighting == "errors"
    centre, spread = fit.position, _quantile_distance(fit, fit.position, whole, _COVERAGE, checked)
    towards_mean = np.interp(spread, _AMBIGUOUS, (0, 1))
    if towards_mean and checked and model.can_be_ambiguous and model.lead.is_free().all():
        centre = centre + towards_mean * (mean_position(model, measured) - centre)
        spread = _quantile_distance(fit, centre, whole, _COVERAGE, checked)
    moves = _quantile_distance(fit, centre, alone, _RESAMPLED_COVERAGE, checked)
    return centre, measured.inflation * spread, measured.inflation * moves


def mean_position(model: Model, measured: MeasuredMap) -> Floats:
    """Compute the posterior mean over the grid, in metres, with the moment integrated out.

    The prior on the moment is that of `size_penalty`.
    """
    values, leaks = measured.values, LEAK_SD * measured.leaks
    seen = model.projector @ values
    errors = np.diag((_OWN_ERROR * seen) ** 2 + (_COMMON_ERROR * np.abs(seen).max()) ** 2)
    covariance = noise_covariance(measured, model.projector) + leaks.T @ leaks + errors
    whitener = make_whitener(covariance, model.projector)
    white, residuals, priors = whitener @ values, [], []
    for grid in np.array_split(model.lead.grid, 1 + len(model.lead.grid) // _POINTS_AT_ONCE):
        gain = (grid.reshape(-1, grid.shape[2]) @ whitener.T).reshape(len(grid), 3, -1)
        gram, projections = gain @ gain.transpose(0, 2, 1), gain @ white
        gram += 1e-6 * np.trace(gram, axis1=1, axis2=2)[:, None, None] * np.eye(3)
        moments = np.linalg.solve(gram, projections[..., None])[..., 0]
        residuals.append(white @ white - np.sum(moments * projections, axis=1))
        # The penalty is of a moment's size. Spread over its directions, it counts twice.
        priors.append(2 * size_penalty(moments) + np.linalg.slogdet(gram)[1])
    residual = np.concatenate(residuals)
    misfit = max(1, residual.min() / max(len(white) - DIPOLE_UNKNOWNS, 1))
    cost = residual / misfit + np.concatenate(priors)
    explained = white @ white - residual
    cost[explained < _LEAST_EXPLAINED * explained.max()] = np.inf
    return np.average(model.lead.space.points, axis=0, weights=np.exp((cost.min() - cost) / 2))
