"""The model in which maps of intracranial contacts are located, and its errors."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import orth
from scipy.spatial import KDTree

from farfield._errors import InputError
from farfield._types import Floats
from farfield.forward._analytic import InfiniteMedium, Sphere
from farfield.forward._head import HeadModel
from farfield.forward._patch import patch_dipoles, unit_vectors
from farfield.forward._setup import Forward
from farfield.io.electrodes._contacts import Contacts
from farfield.localization._dictionary import DipoleMaps
from farfield.localization._fit import Model, ModelErrors, Weighting
from farfield.localization._lead_field import make_lead_field
from farfield.preprocessing._geometry import Geometry

_DRAWS = 120  # of errors, for their covariance
_SKULLS = 40  # fewer than the draws, since each needs a lead field
_PATCH_RADII = (0.002, 0.009)  # in metres: a real source is a patch of cortex, and no point
_CLEARANCE = 0.002  # in metres: the hole in a patch around a contact
_GAIN_SD = 0.02  # of a channel's amplification
_SHAFT_SHIFT = 0.5  # of a single contact's error
_HEAD_RADII = (0.065, 0.085)  # in metres
_SKULL_ERROR = 0.7  # of the difference between two skulls, where the head model has one

# A dipole has six unknowns, and the reference is one more.
_FEWEST_SIGNALS = 8
_DICTIONARY_SPACING = 0.005  # in metres
_DICTIONARY_RANGE = (0.006, 0.03)  # in metres from the nearest contact; ICA finds nearer sources


@dataclass(frozen=True)
class SeegErrors:
    """The ways in which a true SEEG map departs from the modelled dipole's."""

    head: HeadModel
    contacts: Contacts
    matrix: Floats
    """(rows, contacts)."""
    contact_sd: float
    """The error of a contact's stated position, along each axis."""

    def __call__(self, position: Floats, moment: Floats, rng: np.random.Generator) -> ModelErrors:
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
            walls = _SKULL_ERROR * (walls - np.roll(walls, 1, axis=0))
        smooth += np.resize(walls, smooth.shape) + self._patches(position, moment, rng) - plain
        own_sd = np.sqrt(self.contact_sd**2 * np.sum(slopes**2, axis=0) + (_GAIN_SD * plain) ** 2)
        return ModelErrors(scale * smooth @ self.matrix.T, scale * own_sd * self.matrix)

    def _patches(self, position: Floats, moment: Floats, rng: np.random.Generator) -> Floats:
        """Draw (draws, contacts) of patches of this centroid and moment, holed by contacts."""
        where = self.contacts.positions
        points, moments = patch_dipoles(position, moment, rng.uniform(*_PATCH_RADII, _DRAWS), rng)
        clear = KDTree(where).query(points)[0] > _CLEARANCE
        moments *= (clear / np.maximum(clear.mean(axis=1, keepdims=True), 0.5))[..., None]
        gain = InfiniteMedium().gain(where, points.reshape(-1, 3))
        return (gain @ moments.reshape(-1, 3, 1)).reshape(_DRAWS, -1, len(where)).sum(axis=1)

    def _skull(self, position: Floats, rng: np.random.Generator) -> Sphere:
        """Draw a head-sized sphere that holds the contacts and the source."""
        held = np.vstack([self.contacts.positions, position])
        middle = (held.min(axis=0) + held.max(axis=0)) / 2
        spare = max(0.01, _HEAD_RADII[1] - np.linalg.norm(held - middle, axis=1).max())
        centre = middle + spare * rng.uniform(0.3, 1.2) * unit_vectors(1, rng)[0]
        needed = np.linalg.norm(held - centre, axis=1).max() + rng.uniform(0.001, 0.01)
        return Sphere(centre, max(needed, rng.uniform(*_HEAD_RADII)))


def check_geometry(geometry: Geometry) -> None:
    if len(geometry.rows) < _FEWEST_SIGNALS:
        raise InputError(
            f"Locating a source takes at least {_FEWEST_SIGNALS} signals with known positions, and "
            f"there are {len(geometry.rows)}. Add channels, or check that their names match the "
            "contacts'."
        )


def _reference(geometry: Geometry) -> Floats:
    """Give the (rows, 0 or 1) that the unknown reference adds to every map."""
    return orth(np.round(geometry.matrix.sum(axis=1, keepdims=True), 9))


def _gain(head: HeadModel, geometry: Geometry, points: Floats) -> Floats:
    gain = head.gain(geometry.contacts.positions, points).transpose(0, 2, 1)
    return (gain.reshape(-1, gain.shape[2]) @ geometry.matrix.T).reshape(len(points), 3, -1)


def seeg_model(
    geometry: Geometry,
    forward: Forward,
    weighting: Weighting,
    contact_sd: float,
    unseen: Floats | None = None,
) -> Model:
    """Make the lead field and the errors of a montage's contacts.

    `unseen` is (rows, patterns) that were removed from the maps, and so are not fitted.
    """
    unknown = _reference(geometry)
    if unseen is not None:
        unknown = orth(np.hstack([unknown, unseen]), rcond=1e-3)
    return Model(
        lead=make_lead_field(forward.space, partial(_gain, forward.head, geometry), forward.inside),
        projector=np.eye(len(unknown)) - unknown @ unknown.T,
        errors=SeegErrors(forward.head, geometry.contacts, geometry.matrix, contact_sd),
        weighting=weighting,
        can_be_ambiguous=True,
    )


def remote_dipoles(geometry: Geometry) -> DipoleMaps:
    """Compute the maps of dipoles between the shafts, where a source can be too weak for ICA."""
    positions = geometry.contacts.positions
    nearest, farthest = _DICTIONARY_RANGE
    steps = np.arange(-farthest, farthest * 1.01, _DICTIONARY_SPACING)
    cube = np.stack(np.meshgrid(steps, steps, steps), axis=-1).reshape(-1, 3)
    cells = np.rint((positions[::2, None] + cube).reshape(-1, 3) / _DICTIONARY_SPACING)
    points = np.unique(cells, axis=0) * _DICTIONARY_SPACING
    distances = KDTree(positions).query(points)[0]
    points = points[(distances >= nearest) & (distances <= farthest)]
    parts = np.array_split(points, 1 + len(points) // 512)
    gain = [_gain(InfiniteMedium(), geometry, part).astype(np.float32) for part in parts]
    return DipoleMaps(np.concatenate(gain), _reference(geometry))
