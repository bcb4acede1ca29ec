"""How far the truth may lie from a fit: refit many maps, each with fresh noise and errors."""

import numpy as np

from farfield._types import Floats
from farfield.localization._fit import Fit, Model, noise_covariance, size_penalty
from farfield.localization._lead import LeadField
from farfield.localization._measured import MeasuredMap
from farfield.localization._posterior import mean_position
from farfield.localization._scan import refine, scan

_REPLICATES = 120
_CANDIDATES = 3000
_UNCHECKED = 0.006
# Between these spreads, in metres, the position goes over from the best fit to the mean.
_AMBIGUOUS = (0.01, 0.02)


def _refit(lead: LeadField, fit: Fit, maps: Floats) -> Floats:
    """Each map's position: from the fit's own, or from the map's best grid point if that wins."""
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


def _reach(fit: Fit, centre: Floats, positions: Floats, share: float, checked: bool) -> float:
    """The distance from `centre` that holds `share` of the refits.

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


def wander(
    model: Model, measured: MeasuredMap, fit: Fit, rng: np.random.Generator
) -> tuple[Floats, float, float]:
    """The position to report, and how far refits lie from it.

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
    errors = np.vstack([resampled, drawn]) + fit.departures.sample(_REPLICATES, rng)
    leaked = measured.values - fit.values
    fitted = fit.moment @ model.lead.at(fit.position[None])[0] + leaked
    maps = np.vstack([fitted + np.sqrt(max(fit.misfit, 1)) * errors, measured.values + resampled])
    whole, alone = np.split(_refit(model.lead, fit, maps), [_REPLICATES])
    checked = model.weighting == "errors"
    centre, spread = fit.position, _reach(fit, fit.position, whole, 0.95, checked)
    towards_mean = np.interp(spread, _AMBIGUOUS, (0, 1))
    if towards_mean and checked and model.can_be_ambiguous and model.lead.is_free().all():
        centre = centre + towards_mean * (mean_position(model, measured) - centre)
        spread = _reach(fit, centre, whole, 0.95, checked)
    moves = _reach(fit, centre, alone, 0.9, checked)
    return centre, measured.inflation * spread, measured.inflation * moves
