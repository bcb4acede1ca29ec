"""The ways in which a true SEEG map departs from the modelled dipole's."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from farfield._types import Floats
from farfield.forward._analytic import InfiniteMedium, Sphere
from farfield.forward._head import HeadModel
from farfield.forward._patch import patch_dipoles, unit_vectors
from farfield.io.electrodes._contacts import Contacts
from farfield.localization._fit import Departures

_DRAWS = 120
_SKULLS = 40
_PATCH_RADII = (0.002, 0.009)
_CLEARANCE = 0.002
_GAIN_SD = 0.02
_SHAFT_SHIFT = 0.5  # of a single contact's error


@dataclass(frozen=True)
class SeegErrors:
    head: HeadModel
    contacts: Contacts
    matrix: Floats
    """(rows, contacts)."""
    contact_sd: float
    """The error of a contact's stated position, along each axis."""

    def __call__(self, position: Floats, moment: Floats, rng: np.random.Generator) -> Departures:
        """Draw extents of the source, walls of the skull and errors of position and of gain."""
        where, free = self.contacts.positions, InfiniteMedium()

        def potential(head: HeadModel, contacts: Floats = where) -> Floats:
            return head.gain(contacts, position[None])[0] @ moment

        plain = potential(free)
        # The head model's conductivity may differ from the closed forms'.
        scale = np.linalg.norm(np.diff(potential(self.head))) / np.linalg.norm(np.diff(plain))
        slopes = (
            np.array([potential(free, where + 1e-5 * axis) - plain for axis in np.eye(3)]) / 1e-5
        )
        shafts = np.unique(self.contacts.shafts, return_inverse=True)[1]
        shifts = rng.standard_normal((_DRAWS, 3, shafts.max() + 1))[:, :, shafts]
        smooth = _SHAFT_SHIFT * self.contact_sd * np.sum(shifts * slopes, axis=1)
        walls = np.array([potential(self._skull(position, rng)) - plain for _ in range(_SKULLS)])
        if not isinstance(self.head, InfiniteMedium):
            walls = 0.7 * (walls - np.roll(walls, 1, axis=0))
        smooth += np.resize(walls, smooth.shape) + self._patches(position, moment, rng) - plain
        own_sd = np.sqrt(self.contact_sd**2 * np.sum(slopes**2, axis=0) + (_GAIN_SD * plain) ** 2)
        return Departures(scale * smooth @ self.matrix.T, scale * own_sd * self.matrix)

    def _patches(self, position: Floats, moment: Floats, rng: np.random.Generator) -> Floats:
        """(draws, contacts) of patches of this centroid and moment, with holes for the contacts."""
        where = self.contacts.positions
        points, moments = patch_dipoles(position, moment, rng.uniform(*_PATCH_RADII, _DRAWS), rng)
        clear = KDTree(where).query(points)[0] > _CLEARANCE
        moments *= (clear / np.maximum(clear.mean(axis=1, keepdims=True), 0.5))[..., None]
        gain = InfiniteMedium().gain(where, points.reshape(-1, 3))
        return (gain @ moments.reshape(-1, 3, 1)).reshape(_DRAWS, -1, len(where)).sum(axis=1)

    def _skull(self, position: Floats, rng: np.random.Generator) -> Sphere:
        """A head-sized sphere that holds the contacts and the source."""
        held = np.vstack([self.contacts.positions, position])
        middle = (held.min(axis=0) + held.max(axis=0)) / 2
        spare = max(0.01, 0.085 - np.linalg.norm(held - middle, axis=1).max())
        centre = middle + spare * rng.uniform(0.3, 1.2) * unit_vectors(1, rng)[0]
        needed = np.linalg.norm(held - centre, axis=1).max() + rng.uniform(0.001, 0.01)
        return Sphere(centre, max(needed, rng.uniform(0.065, 0.085)))
