"""The ways in which a true MEG or scalp EEG map departs from the modelled dipole's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farfield._types import Floats
from farfield.forward._fields import Gain
from farfield.forward._outside import OutsideForward, sphere_gain
from farfield.forward._patch import patch_dipoles
from farfield.localization._fit import Departures

_DRAWS = 240
_PATCHES = 24
_PATCH_RADII = (0.002, 0.009)
_NUDGE = 0.001


@dataclass(frozen=True)
class Tolerances:
    """Standard deviations. Lengths are in metres, along each axis."""

    shape: float
    """Of the centre of the sphere that best stands for the head under one sensor."""
    gain: float
    place: float
    """Of the whole head among the sensors. It moves a source and leaves no trace in its map."""


_TOLERANCES = {
    ("meg", "sphere"): Tolerances(0.007, 0.01, 0.0015),
    ("meg", "bem"): Tolerances(0.002, 0.01, 0.0015),
    ("eeg", "sphere"): Tolerances(0.004, 0.05, 0.005),
    ("eeg", "bem"): Tolerances(0.002, 0.05, 0.003),
}


def tolerances(forward: OutsideForward) -> Tolerances:
    return _TOLERANCES[forward.sensors.kind, forward.head_name.rstrip("13")]


@dataclass(frozen=True)
class OutsideErrors:
    forward: OutsideForward
    matrix: Floats
    """(rows, sensors)."""

    @cached_property
    def _spheres(self) -> list[Gain]:
        """The head's sphere, and the same moved along each axis."""
        sensors = self.forward.sensors
        shifts = np.vstack([np.zeros(3), _NUDGE * np.eye(3)])
        return [sphere_gain(sensors, sensors.head.centre + shift) for shift in shifts]

    def __call__(self, position: Floats, moment: Floats, rng: np.random.Generator) -> Departures:
        """Draw shapes of the head, extents of the source and errors of gain."""
        head = self.forward.sensors.head
        outward = position - head.centre
        # The spheres hold only well inside themselves.
        position = position - outward * np.maximum(
            0, 1 - 0.8 * head.radius / np.linalg.norm(outward)
        )
        gain, *moved = (sphere(position[None])[0] for sphere in self._spheres)
        moments = self._with_unseen_part(moment, outward / np.linalg.norm(outward), rng)
        slopes = np.einsum("dk,aks->das", moments, (np.array(moved) - gain) / _NUDGE)
        shapes = np.sum(self._local_shifts(rng) * slopes, axis=1)
        extents = np.array(
            [self._extent(position, one, rng) - one @ gain for one in moments[:_PATCHES]]
        )
        draws = shapes + extents[rng.integers(_PATCHES, size=_DRAWS)]
        plain = moment @ gain
        own_sd = tolerances(self.forward).gain * np.hypot(plain, self._typical(plain))
        return Departures(draws @ self.matrix.T, own_sd * self.matrix)

    def _typical(self, values: Floats) -> Floats:
        """For each sensor, the size that it reads when all read alike in the rows' units."""
        weights = np.linalg.norm(self.matrix, axis=0)
        weights = np.where(weights > 1e-6 * weights.max(), weights, np.inf)
        size = np.linalg.norm(self.matrix @ values) / np.sqrt(len(values))
        return size / weights

    def _with_unseen_part(self, moment: Floats, radial: Floats, rng: np.random.Generator) -> Floats:
        """(draws, 3). MEG tells little of the radial moment, which a real head does not hide."""
        if self.forward.sensors.kind == "eeg":
            return np.tile(moment, (_DRAWS, 1))
        seen = moment - (moment @ radial) * radial
        return seen + 0.7 * np.linalg.norm(seen) * rng.standard_normal((_DRAWS, 1)) * radial

    def _local_shifts(self, rng: np.random.Generator) -> Floats:
        """(draws, 3, sensors): centres that vary smoothly over the array (Huang 1999)."""
        sensors = self.forward.sensors
        rays = sensors.positions - sensors.head.centre
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        waves = 1.2 * rng.standard_normal((_DRAWS, 3, 3)) @ rays.T
        local = np.cos(waves + rng.uniform(0, 2 * np.pi, (_DRAWS, 3, 1)))
        return tolerances(self.forward).shape * (0.7 * rng.standard_normal((_DRAWS, 3, 1)) + local)

    def _extent(self, position: Floats, moment: Floats, rng: np.random.Generator) -> Floats:
        points, moments = patch_dipoles(position, moment, rng.uniform(*_PATCH_RADII), rng)
        return np.einsum("pks,pk->s", self._spheres[0](points), moments)
