"""Sensors outside the head, and the sphere that stands for the head."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.affines import apply_affine

from farfield._errors import InputError
from farfield._types import Floats
from farfield.forward._analytic import Sphere
from farfield.forward._fields import Coils, eeg_electrodes, meg_coils
from farfield.forward._layers import inner_skull
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import Recording

# In metres, like the lengths below. A sphere outside this range is not taken for a head.
_HEAD_RADII = (0.045, 0.13)
# On a scalp, the SD of the distances from the centre is below this share of the radius.
_MOST_UNEVENNESS = 0.12
# From the inner skull to the scalp, as in the derived layers of a BEM.
_SKULL_AND_SCALP = 0.012
# The nearest MEG sensor's distance from the fitted sphere. Beyond these, a transform is wrong.
_LEAST_GAP, _MOST_GAP = -0.025, 0.1
# A sphere has four parameters.
_FEWEST_POINTS = 4
_NO_TRANSFORM = (
    "The FIF has no device-to-head transform, so the head's place among the sensors is unknown. "
    "Supply a FIF whose header has it (dev_head_t, measured with the head position coils)."
)


@dataclass(frozen=True)
class Sensors:
    """MEG or EEG sensors and the head among them, in metres, in `frame`."""

    kind: Literal["meg", "eeg"]
    frame: str
    positions: Floats
    coils: Coils
    head: Sphere
    """Fitted to the scalp."""
    anatomy: Anatomy | None


def fit_sphere(points: Floats) -> Sphere:
    """Fit a sphere to (points, 3) by linear least squares."""
    design = np.c_[2 * points, np.ones(len(points))]
    centre = np.linalg.lstsq(design, np.sum(points**2, axis=1))[0][:3]
    return Sphere(centre, float(np.linalg.norm(points - centre, axis=1).mean()))


def is_scalp(points: Floats) -> bool:
    """Whether the points lie on something like a head, as contacts along shafts do not."""
    ball = fit_sphere(points)
    off = np.linalg.norm(points - ball.centre, axis=1) / max(ball.radius, 1e-9) - 1
    return _HEAD_RADII[0] < ball.radius < _HEAD_RADII[1] and bool(off.std() < _MOST_UNEVENNESS)


def _head_shape(info: mne.Info) -> Sphere | None:
    kinds = (FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG)
    if sum(point["kind"] in kinds for point in info["dig"] or ()) < _FEWEST_POINTS:
        return None
    try:
        radius, centre, _ = mne.bem.fit_sphere_to_headshape(info, units="m", verbose="error")
    except (RuntimeError, ValueError):
        return None
    return Sphere(centre, float(radius)) if _HEAD_RADII[0] < radius < _HEAD_RADII[1] else None


def _head(
    info: mne.Info, anatomy: Anatomy | None, to_frame: Floats, guess: Sphere | None
) -> Sphere:
    """Fit the head's sphere to the anatomy's skull, else the head shape, else take `guess`."""
    if anatomy is not None and (skull := inner_skull(anatomy)):
        inner = fit_sphere(skull.mesh.vertices)
        return Sphere(inner.centre, inner.radius + _SKULL_AND_SCALP)
    if (shape := _head_shape(info) or guess) is None:
        raise InputError(
            "The FIF has no usable head shape, so no head model can be made. Supply a FIF with "
            "digitized head shape points, or add an anatomy that has an inner skull and the "
            "head-to-MRI transform (-trans.fif)."
        )
    return Sphere(apply_affine(to_frame, shape.centre), shape.radius)


def _from_head(anatomy: Anatomy | None) -> Floats:
    if anatomy is None:
        return np.eye(4)
    if "head" not in anatomy.to_frame:
        raise InputError(
            "The anatomy has no head-to-MRI transform, so the sensors cannot be placed in it. Add "
            "the -trans.fif to the anatomy's zip, or leave the anatomy out to use a sphere."
        )
    return np.linalg.inv(anatomy.to_frame["head"])


def meg_sensors(
    recording: Recording, names: Sequence[str], anatomy: Anatomy | None, guess: Sphere | None = None
) -> Sensors:
    """Place the named MEG sensors in the anatomy's frame, or else in the head's.

    `guess` stands in for a missing head shape.
    """
    if recording.info is None:
        raise InputError("MEG needs its sensors' positions. Upload the recording as FIF.")
    info = recording.info.copy()
    if info["dev_head_t"] is None:
        raise InputError(_NO_TRANSFORM)
    to_frame, to_head = _from_head(anatomy), info["dev_head_t"]["trans"]
    head = _head(info, anatomy, to_frame, guess)
    stored = {sensor["ch_name"]: sensor for sensor in info["chs"]}
    places = np.array([stored[name]["loc"][:12] for name in names])
    is_meg = [stored[name]["kind"] == FIFF.FIFFV_MEG_CH for name in names]
    if not (all(is_meg) and np.isfinite(places).all() and places.any(axis=1).all()):
        raise InputError(
            "Some MEG channels have no sensor position in the FIF. Exclude them, or supply the "
            "file as the MEG system wrote it."
        )
    positions = apply_affine(to_frame @ to_head, places[:, :3])
    gap = np.linalg.norm(positions - head.centre, axis=1).min() - head.radius
    # Writers put the identity where they know no transform.
    if gap < 0 and np.allclose(to_head, np.eye(4)):
        raise InputError(_NO_TRANSFORM)
    if not _LEAST_GAP < gap < _MOST_GAP:
        raise InputError(
            f"The sensors lie {abs(gap) * 1e3:.0f} mm {'inside' if gap < 0 else 'from'} the head. "
            "Supply a FIF with the right device-to-head transform and head shape, and if there "
            "is an anatomy, the right -trans.fif."
        )
    info["dev_head_t"] = mne.Transform("meg", "head", to_frame @ to_head)
    coils = meg_coils(info, names)
    return Sensors("meg", anatomy.frame if anatomy else "head", positions, coils, head, anatomy)


def stored_electrodes(recording: Recording, names: Sequence[str]) -> Contacts | None:
    """Return the positions that a FIF holds for these channels, if any."""
    if recording.info is None:
        return None
    places = {sensor["ch_name"]: sensor["loc"][:3] for sensor in recording.info["chs"]}
    known = tuple(n for n in names if np.isfinite(places[n]).all() and places[n].any())
    return Contacts(known, np.array([places[n] for n in known]), known, "head") if known else None


def eeg_sensors(contacts: Contacts, anatomy: Anatomy | None) -> Sensors:
    """Place scalp electrodes in their own frame; an anatomy's frame replaces the head frame."""
    if not is_scalp(contacts.positions):
        raise InputError(
            "The EEG electrodes do not lie on anything like a head. Check their positions' unit, "
            "and exclude channels whose position is a placeholder."
        )
    frame, positions = contacts.frame, contacts.positions
    if anatomy is not None and frame == "head":
        frame, positions = anatomy.frame, apply_affine(_from_head(anatomy), positions)
    placed = anatomy.in_frame(frame) if anatomy else None
    return Sensors(
        "eeg", frame, positions, eeg_electrodes(positions), fit_sphere(positions), placed
    )
