"""Where the patches of a simulation lie when the user does not say."""

import numpy as np
from scipy.spatial import KDTree

from farfield._errors import InputError
from farfield._types import Floats
from farfield.forward._patch import unit_vectors
from farfield.forward._shell import Shell

TIMING = {
    "sim1": ((0.0, 1.0), (0.01, 0.7)),
    "sim2": ((0.0, 1.0), (0.01, 0.7), (0.03, 0.5)),
    "seeg": ((0.0, 1.0), (0.03, 0.8)),
}
"""Each source's delay in seconds, and the share of the leader's spikes that it follows."""
# Left mesial, right mesial and right lateral frontal: directions from the head's centre.
_FRONTAL = np.array([[-0.24, 0.62, 0.75], [0.24, 0.72, 0.65], [0.78, 0.55, 0.3]])
_BELOW_SKULL = (0.014, 0.026)
"""The range of a MEG source's depth below the inner skull, in metres."""
_FROM_CONTACTS = (0.008, 0.016)
"""The range of an SEEG source's distance from the nearest contact."""
_APART = 0.025
"""The least distance between two SEEG sources."""


def frontal_places(skull: Shell, count: int, rng: np.random.Generator) -> Floats:
    """Draw up to three frontal positions (count, 3), in metres."""
    rays = _FRONTAL[:count] + rng.uniform(-0.07, 0.07, (count, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    depths = rng.uniform(*_BELOW_SKULL, count)
    return skull.centre + rays * (0.01 + skull.depth(skull.centre + 0.01 * rays) - depths)[:, None]


def mostly_tangential(places: Floats, centre: Floats, rng: np.random.Generator) -> Floats:
    """Draw orientations within 30° of tangential, which MEG sees."""
    rays = (places - centre) / (np.linalg.norm(places - centre, axis=1, keepdims=True) + 1e-12)
    across = np.cross(rays, unit_vectors(len(places), rng))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    tilt = np.radians(rng.uniform(-30, 30, (len(places), 1)))
    return np.cos(tilt) * across + np.sin(tilt) * rays


def places_between(contacts: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw points (count, 3) among the shafts that no contact touches."""
    points = contacts[rng.integers(len(contacts), size=(3, 2000))].mean(axis=0)
    points += rng.normal(0, 0.005, points.shape)
    distances = KDTree(contacts).query(points)[0]
    points = points[(distances > _FROM_CONTACTS[0]) & (distances < _FROM_CONTACTS[1])]
    places = []
    for _ in range(count):
        if not len(points):
            raise InputError("These contacts leave no room between them. Give each `position_mm`.")
        places.append(points[0])
        points = points[np.linalg.norm(points - points[0], axis=1) > _APART]
    return np.array(places).reshape(-1, 3)
