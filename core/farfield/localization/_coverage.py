"""The error to expect in locating a source, from the contacts' positions alone."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from farfield._threads import threads
from farfield._types import Floats
from farfield.forward._analytic import InfiniteMedium, Sphere
from farfield.forward._patch import unit_vectors
from farfield.forward._region import Region
from farfield.forward._shell import middle
from farfield.localization._scan import make_whitener

LARGEST_ERROR = 0.05
"""A larger error means only that the source cannot be located."""

# What a source's extent adds, which no number of events removes.
_FLOOR = 0.001
_GAIN_SD = 0.02
_NUDGE = 1e-5
_BACKGROUND_SPACING = 0.006
_BACKGROUND_RANGE = (0.003, 0.03)
_SKULLS = 300
_GOLDEN = (1 + np.sqrt(5)) / 2
# The six axes of an icosahedron, which sample all orientations evenly.
_AXES = np.array([np.roll([0, side, _GOLDEN], k) for side in (1, -1) for k in range(3)])
_AXES = _AXES / np.hypot(1, _GOLDEN)


@dataclass(frozen=True)
class Conditions:
    moment: float = 1e-7
    """The source's peak, in ampere metres."""
    background_sd: float = 50e-6
    n_events: int = 50
    """How many spikes or trials are averaged."""
    local_share: float = 0.3
    """The share of the background's variance that each contact has to itself."""
    contact_sd: float = 0.0005


def background_covariance(contacts: Floats, region: Region, conditions: Conditions) -> Floats:
    """Model the background: dipoles all around the contacts, and each contact's own activity."""
    points = region.grid(_BACKGROUND_SPACING)
    distances = KDTree(contacts).query(points)[0]
    points = points[(distances > _BACKGROUND_RANGE[0]) & (distances < _BACKGROUND_RANGE[1])]
    shared = np.zeros((len(contacts), len(contacts)))
    for part in np.array_split(points, 1 + len(points) // 512):
        gain = InfiniteMedium().gain(contacts, part).transpose(1, 0, 2).reshape(len(contacts), -1)
        shared += gain @ gain.T
    spread = np.sqrt(np.diag(shared))
    spread[spread == 0] = 1
    correlation = (1 - conditions.local_share) * shared / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1)
    return conditions.background_sd**2 * correlation


def noise_covariance(contacts: Floats, region: Region, conditions: Conditions) -> Floats:
    """Add what an unknown skull does to a map to what is left of the background in the mean."""
    rng, walls = np.random.default_rng(0), []
    for contact, way in zip(rng.choice(contacts, _SKULLS), unit_vectors(_SKULLS, rng), strict=True):
        point, centre = np.array([contact, middle(contacts)]) + 0.02 * unit_vectors(2, rng)
        needed = np.linalg.norm(np.vstack([contacts, point]) - centre, axis=1).max()
        skull = Sphere(centre, max(needed + 0.005, 0.075))
        wall = skull.gain(contacts, point[None]) - InfiniteMedium().gain(contacts, point[None])
        walls.append(conditions.moment * wall[0] @ way)
    background = background_covariance(contacts, region, conditions)
    return background / conditions.n_events + np.transpose(walls) @ np.array(walls) / _SKULLS


def _errors(contacts: Floats, points: Floats, whitener: Floats, conditions: Conditions) -> Floats:
    def gain(shift: Floats) -> Floats:
        moved = InfiniteMedium().gain(contacts, points + shift)
        return conditions.moment * moved.transpose(0, 2, 1)

    lead = gain(np.zeros(3))
    slopes = np.stack([(gain(_NUDGE * axis) - lead) / _NUDGE for axis in np.eye(3)], axis=2)
    both = np.concatenate([lead[:, :, None], slopes], axis=2)
    flat = both.reshape(-1, len(contacts))
    weighted = (flat @ (whitener.T @ whitener)).reshape(both.shape)
    errors = []
    for axis in _AXES:
        own, own_weighted = (np.einsum("k,pkjc->pjc", axis, a) for a in (both, weighted))
        # The unknowns are the position, in centimetres, and the moment.
        jacobian = np.concatenate([0.01 * own[:, 1:], lead], axis=1)
        pull = np.concatenate([0.01 * own_weighted[:, 1:], weighted[:, :, 0]], axis=1)
        fisher = pull @ jacobian.transpose(0, 2, 1)
        ridge = 1e-12 * np.trace(fisher, axis1=1, axis2=2)[:, None, None] * np.eye(6)
        inverse = np.linalg.inv(fisher + ridge)
        misplaced = conditions.contact_sd**2 * np.sum(own[:, 1:] ** 2, axis=1)
        departures = misplaced + (_GAIN_SD * own[:, 0]) ** 2
        variance = np.trace(inverse[:, :3, :3], axis1=1, axis2=2)
        variance += np.einsum("pjc,pc->p", (inverse[:, :3] @ pull) ** 2, departures)
        errors.append(np.minimum(np.sqrt(1e-4 * np.abs(variance) + _FLOOR**2), LARGEST_ERROR))
    return np.mean(errors, axis=0)


def expected_errors(
    contacts: Floats, points: Floats, noise: Floats, conditions: Conditions
) -> Floats:
    """Compute a dipole fit's RMS error, as (points,), averaged over orientations.

    It is the Cramér-Rao bound (Mosher 1993) for `noise` and an unknown reference, and what the
    errors of the contacts' positions and gains add to that fit.
    """
    projector = np.eye(len(contacts)) - 1 / len(contacts)
    whitener = make_whitener(noise, projector)
    with threads() as spread:
        parts = np.array_split(points, 1 + len(points) // 128)
        return np.concatenate(spread(lambda p: _errors(contacts, p, whitener, conditions), parts))
