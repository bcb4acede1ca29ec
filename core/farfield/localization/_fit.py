"""Fit a dipole to a measured map, and find how far the truth may lie from it.

The fit weighs the channels by the map's noise and by the model's own errors. The confidence radius
comes from fitting again to many maps, each resampled and given a fresh draw of those errors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from farfield._types import Floats
from farfield.localization._lead import LeadField
from farfield.localization._measured import MeasuredMap
from farfield.localization._scan import Dipoles, best_dipole, make_whitener, refine, scan

Weighting = Literal["errors", "data", "none"]

_REPLICATES = 120
_CANDIDATES = 3000
_LEAK_SD = 0.6
_ROUGH_ERROR = 0.1
_DATA_LOADING = 0.1


@dataclass(frozen=True)
class Departures:
    """Errors of a modelled map."""

    draws: Floats
    """(draws, rows) of the errors that channels share."""
    own: Floats
    """(rows, causes): multiplies independent standard normal causes."""

    @property
    def covariance(self) -> Floats:
        return self.draws.T @ self.draws / len(self.draws) + self.own @ self.own.T

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        shared = self.draws[rng.integers(len(self.draws), size=count)]
        return shared + rng.standard_normal((count, self.own.shape[1])) @ self.own.T


@dataclass(frozen=True)
class Model:
    """All that is assumed in locating the maps of one set of channels."""

    lead: LeadField
    projector: Floats
    """(rows, rows): removes what the model cannot know, such as the reference."""
    departures: Callable[[Floats, Floats, np.random.Generator], Departures]
    """Takes a dipole's position and moment."""
    weighting: Weighting = "errors"


@dataclass(frozen=True)
class Fit:
    position: Floats
    moment: Floats
    gof: float
    grid_gof: Floats
    misfit: float
    """What the dipole leaves unexplained, over what noise and the model's errors account for."""
    values: Floats
    """The map, less what leaked into it."""
    whitener: Floats
    departures: Departures


def _noise_covariance(measured: MeasuredMap, projector: Floats) -> Floats:
    """The background's covariance, scaled to the scatter between the map's blocks."""
    covariance = measured.covariance
    covariance = covariance + 1e-4 * np.diag(np.diag(covariance))
    whitener = make_whitener(covariance, projector)
    white = measured.blocks[:, 0] @ whitener.T
    # Blocks also differ in strength, which is no error of the map.
    along = white.mean(axis=0) / np.linalg.norm(white.mean(axis=0))
    across = white - np.outer(white @ along, along)
    filled = np.trace(whitener @ measured.covariance @ whitener.T)
    scatter = np.sum(across**2) / max(len(white) * (len(white) - 1), 1) / max(filled - 1, 1)
    return covariance * scatter


def data_whitener(covariance: Floats, projector: Floats) -> Floats:
    """Whiten by the background, loaded so as not to trust the head model's finest detail."""
    kept = projector @ covariance @ projector
    loading = _DATA_LOADING * np.trace(kept) / np.trace(projector)
    return make_whitener(kept + loading * np.eye(len(kept)), projector)


def _first_whitener(model: Model, measured: MeasuredMap, known: Floats) -> Floats:
    """The weights before any position is known. `known` is the covariance of noise and leaks."""
    eye, projector = np.eye(len(known)), model.projector
    if model.weighting == "none":
        return make_whitener(eye, projector)
    if model.weighting == "data":
        return data_whitener(measured.covariance, projector)
    rough = _ROUGH_ERROR**2 * np.mean((projector @ measured.values) ** 2)
    return make_whitener(known + rough * eye, projector)


def fit_dipole(
    model: Model, measured: MeasuredMap, rng: np.random.Generator, beside: Fit | None = None
) -> Fit:
    """Fit one dipole. With `beside`, fit what a dipole at that fit's position cannot explain."""
    values, projector = measured.values, model.projector
    noise = _noise_covariance(measured, projector)
    leaks = _LEAK_SD * measured.leaks
    if beside is not None:
        other = model.lead.at(beside.position[None])[0]
        leaks = np.vstack([leaks, 3 * np.linalg.norm(beside.moment) * other])
        noise = noise + beside.departures.covariance
    known = noise + leaks.T @ leaks
    whitener = _first_whitener(model, measured, known)
    passes = 3 if model.weighting == "errors" else 1
    previous = np.full(3, np.inf)
    for left in reversed(range(passes)):
        dipole, grid_gof = best_dipole(model.lead, whitener, values)
        position, moment = dipole.positions[0], dipole.moments[0]
        departures = model.departures(position, moment, rng)
        expected = make_whitener(known + departures.covariance, projector)
        if left == 0 or np.linalg.norm(position - previous) < 0.001:
            break
        whitener, previous = expected, position
    residual = expected @ (values - moment @ model.lead.at(position[None])[0])
    return Fit(
        position=position,
        moment=moment,
        gof=float(1 - dipole.costs[0] / np.sum((whitener @ values) ** 2)),
        grid_gof=grid_gof,
        misfit=float(np.sum(residual**2) / max(len(residual) - 6, 1)),
        values=values - (leaks @ expected.T @ residual) @ leaks,
        whitener=whitener,
        departures=departures,
    )


def papers_gof(model: Model, measured: MeasuredMap, fit: Fit) -> tuple[float, Floats]:
    """The goodness of fit at the position and on the grid, on a scale that readers know.

    Weighing by the model's errors evens out the map, so that a perfect fit can score 0.7. In its
    place comes the fit after whitening by the data.
    """
    if model.weighting != "errors":
        return fit.gof, fit.grid_gof
    whitener = data_whitener(measured.covariance, model.projector)
    here = scan(model.lead.at(fit.position[None]), whitener, fit.values[None])
    return float(here[0, 0]), scan(model.lead.grid, whitener, fit.values[None])[:, 0]


def _refit(lead: LeadField, fit: Fit, maps: Floats) -> Dipoles:
    candidates = np.argsort(-fit.grid_gof)[:_CANDIDATES]
    starts = candidates[scan(lead.grid[candidates], fit.whitener, maps).argmax(axis=0)]
    return refine(lead, fit.whitener, maps, starts)


def wander(
    model: Model, measured: MeasuredMap, fit: Fit, rng: np.random.Generator
) -> tuple[float, float]:
    """The distances within which 95% of refits stay: with all errors, and with resampling alone."""
    blocks, count = measured.blocks[:, 0], len(measured.blocks)
    picks = rng.multinomial(count, np.full(count, 1 / count), _REPLICATES // 2) / count
    resampled = (picks @ blocks - measured.values) * np.sqrt(count / max(count - 1, 1))
    # Few blocks span few directions, so half the draws come from the background's covariance.
    values, vectors = np.linalg.eigh(_noise_covariance(measured, model.projector))
    drawn = rng.standard_normal(resampled.shape) * np.sqrt(np.maximum(values, 0)) @ vectors.T
    errors = np.vstack([resampled, drawn]) + fit.departures.sample(_REPLICATES, rng)
    maps = measured.values + np.vstack([np.sqrt(max(fit.misfit, 1)) * errors, resampled])
    distances = np.linalg.norm(_refit(model.lead, fit, maps).positions - fit.position, axis=1)
    whole, alone = np.split(measured.inflation * distances, [_REPLICATES])
    return float(np.quantile(whole, 0.95)), float(np.quantile(alone, 0.95))
