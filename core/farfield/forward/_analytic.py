"""Closed-form potentials of a current dipole at contacts inside the conductor."""

from dataclasses import dataclass

import numpy as np

from farfield._types import Floats

BRAIN_CONDUCTIVITY = 0.33
"""In siemens per metre. It scales a dipole's moment, and does not move it."""
# In square metres. It keeps the potential finite at a contact itself.
_LEAST_SQUARED_DISTANCE = 1e-12


def _infinite(contacts: Floats, points: Floats) -> Floats:
    offset = contacts[None] - points[:, None]
    square = np.einsum("pck,pck->pc", offset, offset)
    square = np.maximum(square, _LEAST_SQUARED_DISTANCE)
    return offset / (square * np.sqrt(square))[..., None]


@dataclass(frozen=True)
class InfiniteMedium:
    """A homogeneous conductor without a boundary."""

    conductivity: float = BRAIN_CONDUCTIVITY

    def gain(self, contacts: Floats, points: Floats) -> Floats:
        """Compute the lead field (points, contacts, 3), in volts per ampere-metre."""
        return _infinite(contacts, points) / (4 * np.pi * self.conductivity)


@dataclass(frozen=True)
class Sphere:
    """A homogeneous sphere that no current leaves, from its Neumann Green function."""

    centre: Floats
    radius: float
    conductivity: float = BRAIN_CONDUCTIVITY

    def gain(self, contacts: Floats, points: Floats) -> Floats:
        """Compute the lead field (points, contacts, 3), in volts per ampere-metre."""
        r, r0, big = contacts - self.centre, points - self.centre, self.radius
        r2, s = np.sum(r**2, axis=1), r0 @ r.T
        d = np.sqrt(big**4 - 2 * big**2 * s + np.outer(np.sum(r0**2, axis=1), r2))
        rim = 1 / (big * (big**2 - s + d))
        along_u = (big / d**2 + rim) / d  # the weight of R²r - |r|²r0
        image = (along_u * big**2 + rim)[..., None] * r - (along_u * r2)[..., None] * r0[:, None]
        return (_infinite(r, r0) + image) / (4 * np.pi * self.conductivity)
