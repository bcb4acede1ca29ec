"""The model in which maps of intracranial contacts are located."""

from functools import partial

import numpy as np
from scipy.linalg import orth
from scipy.spatial import KDTree

from farfield._errors import InputError
from farfield._types import Floats
from farfield.forward._analytic import InfiniteMedium
from farfield.forward._head import HeadModel
from farfield.forward._setup import Forward
from farfield.localization._dipolar import DipoleMaps
from farfield.localization._fit import Model, Weighting
from farfield.localization._lead import make_lead_field
from farfield.localization._seeg_errors import SeegErrors
from farfield.preprocessing._geometry import Geometry

# A dipole has six unknowns, and the reference is one more.
_FEWEST_SIGNALS = 8
_DICTIONARY_SPACING = 0.005
_DICTIONARY_RANGE = (0.006, 0.03)


def check_geometry(geometry: Geometry) -> None:
    if len(geometry.rows) < _FEWEST_SIGNALS:
        raise InputError(
            f"Locating a source takes at least {_FEWEST_SIGNALS} signals with known positions, and "
            f"there are {len(geometry.rows)}. Add channels, or check that their names match the "
            "contacts'."
        )


def _reference(geometry: Geometry) -> Floats:
    """(rows, 0 or 1): what the unknown reference adds to every map."""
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
    """`unseen` is (rows, patterns) that were removed from the maps, and so are not fitted."""
    unknown = _reference(geometry)
    if unseen is not None:
        unknown = orth(np.hstack([unknown, unseen]), rcond=1e-3)
    return Model(
        lead=make_lead_field(forward.space, partial(_gain, forward.head, geometry), forward.inside),
        projector=np.eye(len(unknown)) - unknown @ unknown.T,
        departures=SeegErrors(forward.head, geometry.contacts, geometry.matrix, contact_sd),
        weighting=weighting,
        can_be_ambiguous=True,
    )


def remote_dipoles(geometry: Geometry) -> DipoleMaps:
    """Maps of dipoles between the shafts, where a source can be too weak for ICA."""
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
