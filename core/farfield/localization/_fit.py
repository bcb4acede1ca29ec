"""Fit a dipole to a measured map, weighing by the map's noise and by the model's own errors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from farfield._types import Floats
from farfield.localization._lead_field import LeadField
from farfield.localization._measured import MeasuredMap
from farfield.localization._scan import (
    Dipoles,
    best_dipoles,
    dipole_at,
    loaded,
    make_whitener,
    refine,
    scan,
)

Weighting = Literal["errors", "data", "none"]

DIPOLE_UNKNOWNS = 6  # its position and its moment
# The values below are empirical.
_RULED_OUT = 40.0  # a rise in deviance that rules a position out
LEAK_SD = 0.6  # of the unknown amount of each other pattern in a map
_ROUGH_ERROR = 0.1  # of the map's RMS: the model's error before a position is known
_DATA_LOADING = 0.1  # of the covariance's mean eigenvalue
_ALTERNATIONS = 3  # between the weights and the position
_CONVERGED = 0.0007  # in metres: a shorter move ends them
_RIVAL_FACTOR, _RIVAL_MARGIN = 2, 20  # a dipole whose cost is this near the best is also tried
_BESIDE_SD = 3  # times the other dipole's moment, which leaves that moment all but free


@dataclass(frozen=True)
class ModelErrors:
    """Errors of a modelled map."""

    shared: Floats
    """(draws, rows) of the errors that channels share."""
    independent: Floats
    """(rows, causes): multiplies independent standard normal causes."""

    @property
    def covariance(self) -> Floats:
        return (
            self.shared.T @ self.shared / len(self.shared) + self.independent @ self.independent.T
        )

    def apart_from(self, gain: Floats, whitener: Floats) -> "ModelErrors":
        """Drop from the draws what a change of the dipole's moment explains: that is no error."""
        moments = np.linalg.lstsq(whitener @ gain.T, whitener @ self.shared.T, rcond=1e-3)[0]
        return ModelErrors(self.shared - moments.T @ gain, self.independent)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw (count, rows) of errors."""
        common = self.shared[rng.integers(len(self.shared), size=count)]
        return common + rng.standard_normal((count, self.independent.shape[1])) @ self.independent.T


@dataclass(frozen=True)
class Model:
    """All that is assumed in locating the maps of one set of channels."""

    lead: LeadField
    projector: Floats
    """(rows, rows): removes what the model cannot know, such as the reference."""
    errors: Callable[[Floats, Floats, np.random.Generator], ModelErrors]
    """Takes a dipole's position and moment."""
    weighting: Weighting = "errors"
    can_be_ambiguous: bool = False
    """Whether places far apart can give one map, as on a ring around a lone shaft."""


@dataclass(frozen=True)
class Fit:
    """One fitted dipole: its position in metres, and its moment in A·m for a map in SI units."""

    position: Floats
    moment: Floats
    start: int
    """The point of the source space that the position was refined from."""
    gof: float
    grid_gof: Floats
    misfit: float
    """What the dipole leaves unexplained, over what noise and the model's errors account for."""
    values: Floats
    """The map, less what leaked into it."""
    whitener: Floats
    errors: ModelErrors
    rules_out: Callable[[Floats], bool]
    """Whether the map leaves no room for a source at a position, whatever its errors there."""


def noise_covariance(measured: MeasuredMap, projector: Floats) -> Floats:
    """Scale the background's covariance to the scatter between the map's blocks."""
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
    return make_whitener(loaded(covariance, projector, _DATA_LOADING), projector)


def _first_whitener(model: Model, measured: MeasuredMap, known: Floats) -> Floats:
    """Make the weights before any position is known. `known` covers noise and leaks."""
    eye, projector = np.eye(len(known)), model.projector
    if model.weighting == "none":
        return make_whitener(eye, projector)
    if model.weighting == "data":
        return data_whitener(measured.covariance, projector)
    rough = _ROUGH_ERROR**2 * np.mean((projector @ measured.values) ** 2)
    return make_whitener(known + rough * eye, projector)


def size_penalty(moments: Floats) -> Floats:
    """Give -2 log of a prior that makes a source ten times as strong a hundred times as rare.

    Without it, a huge dipole far from every sensor can mimic a modest one among them.
    """
    return 4 * np.log(np.linalg.norm(moments, axis=1) + np.finfo(float).tiny)


@dataclass(frozen=True)
class _Hypothesis:
    """One dipole, judged by the errors that a source at its own place would have."""

    dipole: Dipoles
    errors: ModelErrors
    whitener: Floats
    residual: Floats

    @property
    def deviance(self) -> float:
        """-2 log of the posterior. A dipole whose large errors explain anything pays for them."""
        log_determinant = -np.linalg.slogdet(self.whitener @ self.whitener.T)[1]
        return float(
            np.sum(self.residual**2) + log_determinant + size_penalty(self.dipole.moments)[0]
        )


@dataclass(frozen=True)
class _Problem:
    model: Model
    values: Floats
    noise: Floats
    leaks: Floats
    seed: int
    """Every hypothesis meets the same draws, so that chance favours none."""

    def evaluate(self, dipole: Dipoles) -> _Hypothesis:
        position, moment, projector = dipole.positions[0], dipole.moments[0], self.model.projector
        gain = self.model.lead.at(dipole.positions)[0]
        errors = self.model.errors(position, moment, np.random.default_rng(self.seed))
        unshared = make_whitener(self.noise + errors.independent @ errors.independent.T, projector)
        errors = errors.apart_from(gain, unshared)
        covariance = self.noise + self.leaks.T @ self.leaks + errors.covariance
        whitener = make_whitener(covariance, projector)
        return _Hypothesis(dipole, errors, whitener, whitener @ (self.values - moment @ gain))

    def rules_out(self, best: _Hypothesis, misfit: float, position: Floats) -> bool:
        rival, deviances = best, []
        for _ in range(2):
            dipole = dipole_at(self.model.lead, rival.whitener, self.values, position)
            rival = self.evaluate(dipole)
            deviances.append(rival.deviance)
        return min(deviances) > best.deviance + _RULED_OUT * max(misfit, 1)

    def descend(self, dipole: Dipoles) -> _Hypothesis:
        """Alternate between the weights and the position, while the dipole grows more likely."""
        best = self.evaluate(dipole)
        for _ in range(_ALTERNATIONS):
            at = best.dipole
            moved = refine(
                self.model.lead, best.whitener, self.values[None], at.starts, at.positions
            )
            if (next_ := self.evaluate(moved)).deviance >= best.deviance:
                break
            best = next_
            if np.linalg.norm(moved.positions - at.positions) < _CONVERGED:
                break
        return best


def _most_likely(problem: _Problem, dipoles: Dipoles) -> tuple[_Hypothesis, Floats]:
    """Descend from each good dipole, and scan again with the best one's weights for others."""
    lead, tried, descended = problem.model.lead, np.empty((0, 3)), list[_Hypothesis]()
    scanned = None
    for _ in range(_ALTERNATIONS):
        for k in np.flatnonzero(dipoles.costs < _RIVAL_FACTOR * dipoles.costs[0] + _RIVAL_MARGIN):
            if np.all(np.linalg.norm(tried - dipoles.positions[k], axis=1) > lead.space.spacing):
                descended.append(problem.descend(dipoles.pick(np.array([k]))))
                tried = np.vstack([tried, dipoles.positions[k], descended[-1].dipole.positions])
        best = min(descended, key=lambda one: one.deviance)
        if best is scanned:
            break
        dipoles, grid_gof = best_dipoles(lead, best.whitener, problem.values)
        scanned = best
    return best, grid_gof


def fit_dipole(
    model: Model, measured: MeasuredMap, rng: np.random.Generator, beside: Fit | None = None
) -> Fit:
    """Fit one dipole to a map, by a scan of the grid and a descent between its points.

    With `model.weighting` of "errors" this is generalized least squares. The covariance is that of
    the map's noise plus the model's errors, which depend on the position, so the two alternate.

    Parameters
    ----------
    model : Model
        The lead field, of shape (n_points, 3, n_rows), and its errors.
    measured : MeasuredMap
        The map on the model's rows, with its noise.
    rng : numpy.random.Generator
        For the draws of the model's errors.
    beside : Fit, optional
        Fit only what a dipole at that fit's position cannot explain.

    Returns
    -------
    Fit
        The position, of shape (3,), is in metres, in the frame of the source space.
    """
    values, noise = measured.values, noise_covariance(measured, model.projector)
    leaks = LEAK_SD * measured.leaks
    if beside is not None:
        other = model.lead.at(beside.position[None])[0]
        leaks = np.vstack([leaks, _BESIDE_SD * np.linalg.norm(beside.moment) * other])
        noise = noise + beside.errors.covariance
    problem = _Problem(model, values, noise, leaks, int(rng.integers(2**32)))
    whitener = _first_whitener(model, measured, noise + leaks.T @ leaks)
    dipoles, grid_gof = best_dipoles(model.lead, whitener, values)
    if model.weighting == "errors":
        best, grid_gof = _most_likely(problem, dipoles)
        whitener, cost = best.whitener, np.sum(best.residual**2)
    else:
        best, cost = problem.evaluate(dipoles.pick(np.array([0]))), dipoles.costs[0]
    misfit = float(np.sum(best.residual**2) / max(len(best.residual) - DIPOLE_UNKNOWNS, 1))
    return Fit(
        position=best.dipole.positions[0],
        moment=best.dipole.moments[0],
        start=int(best.dipole.starts[0]),
        gof=float(1 - cost / np.sum((whitener @ values) ** 2)),
        grid_gof=grid_gof,
        misfit=misfit,
        values=values - (leaks @ best.whitener.T @ best.residual) @ leaks,
        whitener=whitener,
        errors=best.errors,
        rules_out=partial(problem.rules_out, best, misfit),
    )


def reported_gof(model: Model, measured: MeasuredMap, fit: Fit) -> tuple[float, Floats]:
    """Give the goodness of fit at the position and on the grid, on the scale of the papers.

    Weighing by the model's errors evens out the map, so that a perfect fit can score 0.7. In its
    place comes the fit after whitening by the data.
    """
    if model.weighting != "errors":
        return fit.gof, fit.grid_gof
    whitener = data_whitener(measured.covariance, model.projector)
    here = scan(model.lead.at(fit.position[None]), whitener, fit.values[None])
    return float(here[0, 0]), scan(model.lead.grid, whitener, fit.values[None])[:, 0]
