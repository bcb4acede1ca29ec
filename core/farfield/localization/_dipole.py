"""Locate a map as one dipole, or as two where one does not explain it."""

from dataclasses import dataclass, replace

import numpy as np

from farfield._types import Floats
from farfield.localization._bootstrap import bootstrap_position
from farfield.localization._fit import Fit, Model, fit_dipole, reported_gof
from farfield.localization._measured import MeasuredMap

# The radius is the refits' spread times a factor, added in quadrature to a floor. Both are set by
# benchmarks/seeg_accuracy.py so that the radius holds the truth in 95% of cases.
_SPREAD_FACTOR = 1.3
_RADIUS_FLOOR = 0.0015
POOR_FIT = 2.5  # the misfit above which one dipole does not explain a map
_TWO_MUST_GAIN = 2.5  # the factor by which two dipoles must lower the misfit of one
_SECOND_MUST_LEAVE = 0.8  # of one dipole's misfit at most, or the search for two ends early
_TURNS = 3  # of refitting one dipole beside the other
_TWO_APART = 0.012  # in metres: nearer dipoles are one extended source
# In metres: two dipoles that could be anywhere explain nothing.
_LOCATED = 0.02
_FEWEST_FOR_TWO = 24  # signals; two dipoles have twelve unknowns, and would fit any map of fewer


@dataclass(frozen=True)
class Location:
    """A dipole with its uncertainty. Lengths are in metres."""

    position: Floats
    moment: Floats
    radius: float
    """Holds the true source 95% of the time."""
    instability: float
    """How far resampling the recording alone moves the position, 90% of the time."""
    misfit: float
    gof: float
    grid_gof: Floats
    values: Floats
    """The map, less what leaked into it."""
    second: "Location | None" = None
    is_centre: bool = False
    """Whether the position is the centre of several that fit. `gof` is then that of the best."""


def _with_confidence(
    model: Model, measured: MeasuredMap, fit: Fit, rng: np.random.Generator
) -> Location:
    """Add the bootstrap confidence radius to a fit."""
    centre, spread, instability = bootstrap_position(model, measured, fit, rng)
    floor = _RADIUS_FLOOR if model.lead.is_free().all() else model.lead.space.spacing
    gof, grid_gof = reported_gof(model, measured, fit)
    radius = float(np.hypot(_SPREAD_FACTOR * spread, floor))
    return Location(
        centre,
        fit.moment,
        radius,
        instability,
        fit.misfit,
        gof,
        grid_gof,
        fit.values,
        is_centre=centre is not fit.position,
    )


def _two_dipoles(
    model: Model, measured: MeasuredMap, single: Fit, rng: np.random.Generator
) -> list[Fit]:
    """Fit two dipoles in turn. Give them, the stronger first, if they explain the map."""
    pair = [single, fit_dipole(model, measured, rng, beside=single)]
    for _ in range(_TURNS):
        if pair[1].misfit > _SECOND_MUST_LEAVE * single.misfit:
            return []
        pair = [pair[1], fit_dipole(model, measured, rng, beside=pair[1])]
    explained = max(fit.misfit for fit in pair) < min(POOR_FIT, single.misfit / _TWO_MUST_GAIN)
    if not explained or np.linalg.norm(pair[0].position - pair[1].position) < _TWO_APART:
        return []
    return sorted(pair, key=lambda fit: -np.linalg.norm(model.projector @ fit.values))


def locate(model: Model, measured: MeasuredMap, seed: int = 0) -> Location:
    """Locate the source of a map, and say how far off that may be.

    One dipole is fitted. If it leaves far more than noise and the model's errors account for, two
    are tried. The confidence radius comes from a bootstrap of the map.

    Parameters
    ----------
    model : Model
        The lead field, of shape (n_points, 3, n_rows), and its errors.
    measured : MeasuredMap
        The map on the model's rows, in blocks that show its noise.
    seed : int
        Of the bootstrap and of the draws of the model's errors.

    Returns
    -------
    Location
        The position, of shape (3,), and the 95% radius, in metres. Of two dipoles it is the
        stronger, and holds the weaker as `second`.
    """
    rng = np.random.default_rng(seed)
    single = fit_dipole(model, measured, rng)
    can_tell = model.weighting == "errors" and len(measured.values) >= _FEWEST_FOR_TWO
    poor = can_tell and single.misfit > POOR_FIT
    if poor:  # then no set of single dipoles holds the truth, and their mean is no better
        model = replace(model, can_be_ambiguous=False)
    if poor and (pair := _two_dipoles(model, measured, single, rng)):
        stronger, weaker = (_with_confidence(model, measured, fit, rng) for fit in pair)
        if stronger.radius < _LOCATED:
            return replace(stronger, values=single.values, second=weaker)
    return _with_confidence(model, measured, single, rng)
