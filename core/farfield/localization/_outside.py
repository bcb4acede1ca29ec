"""The model in which maps of MEG sensors or scalp electrodes are located, and its errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import orth

from farfield._types import Floats
from farfield.forward._fields import Gain
from farfield.forward._outside import OutsideForward, sphere_gain
from farfield.forward._patch import patch_dipoles
from farfield.io.recordings._recording import Recording
from farfield.localization._fit import Model, ModelErrors, Weighting
from farfield.localization._lead_field import make_lead_field
from farfield.localization._verdict import Finding, brain_findings
from farfield.results._network import Reliability

_DRAWS = 240  # of errors, for their covariance
_PATCHES = 24  # fewer than the draws, since each needs a lead field
_PATCH_RADII = (0.002, 0.009)  # in metres: a real source is a patch of cortex, and no point
_NUDGE = 0.001  # in metres: the step of a finite difference in the sphere's centre
_DEEP_ENOUGH = 0.8  # of the head's radius
_RADIAL_SD = 0.7  # of the radial moment, as a share of the tangential one

_FARTHEST_MM = 85.0  # a source further from every sensor is poorly covered
_LOWEST = 0.6
"""No brain lies further below the head's centre than this share of its radius."""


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
    """The ways in which a true MEG or scalp EEG map departs from the modelled dipole's."""

    forward: OutsideForward
    matrix: Floats
    """(rows, sensors)."""

    @cached_property
    def _spheres(self) -> list[Gain]:
        """The head's sphere, and the same moved along each axis."""
        sensors = self.forward.sensors
        shifts = np.vstack([np.zeros(3), _NUDGE * np.eye(3)])
        return [sphere_gain(sensors, sensors.head.centre + shift) for shift in shifts]

    def __call__(self, position: Floats, moment: Floats, rng: np.random.Generator) -> ModelErrors:
        """Draw shapes of the head, extents of the source and errors of gain."""
        head = self.forward.sensors.head
        outward = position - head.centre
        # The spheres hold only well inside themselves.
        position = position - outward * np.maximum(
            0, 1 - _DEEP_ENOUGH * head.radius / np.linalg.norm(outward)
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
        return ModelErrors(draws @ self.matrix.T, own_sd * self.matrix)

    def _typical(self, values: Floats) -> Floats:
        """Give the size that each sensor reads when all read alike in the rows' units."""
        weights = np.linalg.norm(self.matrix, axis=0)
        weights = np.where(weights > 1e-6 * weights.max(), weights, np.inf)
        size = np.linalg.norm(self.matrix @ values) / np.sqrt(len(values))
        return size / weights

    def _with_unseen_part(self, moment: Floats, radial: Floats, rng: np.random.Generator) -> Floats:
        """Draw (draws, 3) moments: MEG tells little of the radial part, yet shows some of it."""
        if self.forward.sensors.kind == "eeg":
            return np.tile(moment, (_DRAWS, 1))
        seen = moment - (moment @ radial) * radial
        return seen + _RADIAL_SD * np.linalg.norm(seen) * rng.standard_normal((_DRAWS, 1)) * radial

    def _local_shifts(self, rng: np.random.Generator) -> Floats:
        """Draw (draws, 3, sensors) of centres that vary smoothly over the array (Huang 1999)."""
        sensors = self.forward.sensors
        rays = sensors.positions - sensors.head.centre
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        waves = 1.2 * rng.standard_normal((_DRAWS, 3, 3)) @ rays.T
        local = np.cos(waves + rng.uniform(0, 2 * np.pi, (_DRAWS, 3, 1)))
        return tolerances(self.forward).shape * (0.7 * rng.standard_normal((_DRAWS, 3, 1)) + local)

    def _extent(self, position: Floats, moment: Floats, rng: np.random.Generator) -> Floats:
        points, moments = patch_dipoles(position, moment, rng.uniform(*_PATCH_RADII), rng)
        return np.einsum("pks,pk->s", self._spheres[0](points), moments)


def projector_vectors(recording: Recording, names: Sequence[str]) -> Floats:
    """Give the (channels, vectors) that the file's projectors remove, applied yet or not."""
    if recording.info is None:
        return np.empty((len(names), 0))
    vectors = [
        [weights.get(name, 0.0) for name in names]
        for projector in recording.info["projs"]
        for row in projector["data"]["data"]
        for weights in [dict(zip(projector["data"]["col_names"], row, strict=True))]
    ]
    columns = np.array(vectors, float).reshape(-1, len(names)).T
    return columns[:, columns.any(axis=0)]


def type_scales(variances: Floats, types: Sequence[str]) -> Floats:
    """Give each channel its type's typical size, so that the types weigh alike."""
    kinds = np.array(types)
    return np.array([np.sqrt(variances[kinds == kind].mean()) or 1.0 for kind in kinds])


def kept_rows(filters: Floats, scales: Floats, unknown: Floats) -> Floats:
    """Make (rows, channels) that are orthonormal on scaled channels.

    They span the rows of `filters`, which are what the data hold, and are blind to the columns of
    `unknown`, such as projector vectors and the reference.
    """
    basis = orth((filters * scales).T)
    if unknown.size:
        inside = basis.T @ orth(unknown / scales[:, None], rcond=1e-3)
        turn, sizes, _ = np.linalg.svd(inside)
        basis = basis @ turn[:, np.count_nonzero(sizes > 1e-3) :]
    return basis.T / scales


def outside_model(forward: OutsideForward, matrix: Floats, weighting: Weighting) -> Model:
    """Make the model for `matrix` (rows, sensors), which removes what the model cannot know."""

    def at(points: Floats) -> Floats:
        return (forward.gain(points).reshape(-1, matrix.shape[1]) @ matrix.T).reshape(
            len(points), 3, -1
        )

    lead = make_lead_field(forward.space, at, forward.inside)
    return Model(lead, np.eye(len(matrix)), OutsideErrors(forward, matrix), weighting)


def outside_findings(position: Floats, forward: OutsideForward) -> Iterator[Finding]:
    """Whether the sensors cover the place, and whether it can be in the brain."""
    sensors = forward.sensors
    nearest_mm = np.linalg.norm(sensors.positions - position, axis=1).min() * 1e3
    grade: Reliability = "uncertain" if nearest_mm > _FARTHEST_MM else "reliable"
    yield Finding(grade, f"The nearest sensor is {nearest_mm:.0f} mm away.")
    outward = position - sensors.head.centre
    if not forward.inside((position + 0.001 * outward / np.linalg.norm(outward))[None])[0]:
        yield Finding("uncertain", "It lies at the edge of the head model, and may lie beyond.")
    yield from brain_findings(position, sensors.anatomy, None)
    is_ball = forward.head_name == "sphere" and sensors.frame != "unknown"
    if is_ball and -outward[2] > _LOWEST * sensors.head.radius:
        yield Finding("unreliable", "It lies below the brain, like the heart or the neck.")
