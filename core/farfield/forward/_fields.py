"""MNE's forward models for MEG and scalp EEG, as functions of any points.

`mne.make_forward_solution` prepares coils and solutions anew at each call, and a dipole fit makes
hundreds. MNE has no public way to keep them between calls, nor one to a magnetic dipole's field. So
its private steps are called here, and only here. A test compares the two.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import mne
import numpy as np
from mne.forward import _compute_forward, _make_forward
from mne.io.constants import FIFF

from farfield._errors import InputError
from farfield._types import Floats
from farfield.forward._sarvas import sphere_field
from farfield.forward._shell import Shell

Gain = Callable[[Floats], Floats]
"""Takes (points, 3) to (points, 3, sensors): the reading for a unit dipole along each axis."""
Conductor = Any
Coils = dict[str, dict[str, Any]]

BRAIN_SHARE = 0.9
"""The brain's radius over the scalp's, in the sphere for EEG."""
# Each surface, and the conductivity inside it in siemens per metre: MNE's defaults.
_LAYERS = (
    (FIFF.FIFFV_BEM_SURF_ID_BRAIN, 0.3),
    (FIFF.FIFFV_BEM_SURF_ID_SKULL, 0.006),
    (FIFF.FIFFV_BEM_SURF_ID_HEAD, 0.3),
)
# Points in one call to MNE, which bounds its memory.
_AT_ONCE = 512


def sphere(centre: Floats, scalp_radius: float | None = None) -> Conductor:
    """Make Sarvas's sphere for MEG or, with a radius in metres, four concentric layers for EEG."""
    # MNE's default radii.
    radii = (BRAIN_SHARE, 0.92, 0.97, 1.0)
    return mne.make_sphere_model(centre, scalp_radius, relative_radii=radii, verbose="error")


def boundary_elements(shells: Sequence[Shell]) -> Conductor:
    """Solve MNE's BEM for one or three shells with one centre, the innermost first."""
    if any((inner.radii >= outer.radii).any() for inner, outer in pairwise(shells)):
        raise InputError(
            "The anatomy's inner skull, outer skull and scalp cross each other. Mend the surfaces, "
            "or leave out the outer two, which are then derived."
        )
    surfaces = [
        {
            "id": surface_id,
            "sigma": conductivity,
            "coord_frame": FIFF.FIFFV_COORD_MRI,
            "rr": shell.mesh.vertices,
            "np": len(shell.mesh.vertices),
            "tris": shell.mesh.triangles.copy(),
            "ntri": len(shell.mesh.triangles),
        }
        for shell, (surface_id, conductivity) in zip(shells, _LAYERS, strict=False)
    ]
    # MNE lists the outermost surface first.
    model = mne.make_bem_solution(surfaces[::-1], verbose="error")
    model["head_mri_t"] = mne.Transform("head", "mri")
    return model


def meg_coils(info: mne.Info, names: Sequence[str]) -> Coils:
    """Prepare the coils of the named sensors, compensated as the recording is."""
    try:
        coils = _make_forward._prep_meg_channels(
            info, "normal", ignore_ref=not info.compensation_grade, verbose="error"
        )
    except (RuntimeError, ValueError):
        raise InputError(
            "The MEG sensors cannot be modelled: a coil type is unknown, or the reference "
            "channels of the CTF compensation are missing. Export the recording with all its "
            "channels, or at compensation grade 0."
        ) from None
    rows = [coils["ch_names"].index(name) for name in names]
    kept = np.arange(len(coils["defs"])) if coils["post_picks"] is None else coils["post_picks"]
    return {"meg": coils | {"post_picks": kept[rows]}}


def eeg_electrodes(positions: Floats) -> Coils:
    """Prepare electrodes at (electrodes, 3), in metres, whose reference is at infinity."""
    return {
        "eeg": {"defs": [{"rmag": at, "cosmag": at, "w": np.ones(1)} for at in positions[:, None]]}
    }


def _as_read(field: Floats, meg: dict[str, Any]) -> Floats:
    """Convert the field at all coils to the readings of the chosen sensors."""
    if meg["compensator"] is not None:
        field = field @ meg["compensator"].T
    return field[..., meg["post_picks"]]


def _meg_sphere_gain(meg: dict[str, Any], centre: Floats) -> Gain:
    coils = meg["defs"]
    places, normals = np.zeros((2, max(len(coil["w"]) for coil in coils), 3, len(coils)))
    for k, coil in enumerate(coils):
        # A coil with fewer nodes repeats them, at no weight.
        places[..., k] = np.resize(coil["rmag"] - centre, places.shape[:2])
        normals[: len(coil["w"]), :, k] = coil["cosmag"] * coil["w"][:, None]
    return lambda points: _as_read(
        sphere_field(np.ascontiguousarray(points - centre, float), places, normals), meg
    )


def make_gain(coils: Coils, conductor: Conductor) -> Gain:
    """Make the function from any points to their lead field (points, 3, sensors), in SI units."""
    if "meg" in coils and conductor["is_sphere"]:
        return _meg_sphere_gain(coils["meg"], conductor["r0"])
    sensors = {kind: dict(one) for kind, one in coils.items()}
    prepared = _compute_forward._prep_field_computation(
        sensors=sensors, bem=conductor, n_jobs=1, verbose="error"
    )

    def part(points: Floats) -> Floats:
        (field,) = _compute_forward._compute_forwards_meeg(
            points, sensors=sensors, fwd_data=prepared, n_jobs=1, silent=True
        ).values()
        return np.reshape(field, (len(points), 3, -1))

    return lambda points: np.concatenate(
        [part(some) for some in np.array_split(points.astype(float), 1 + len(points) // _AT_ONCE)]
    )


def magnet_gain(coils: Coils, points: Floats) -> Floats:
    """Compute the field (points, 3, sensors) of magnetic dipoles, which model distant sources."""
    meg = coils["meg"]
    field = _compute_forward._magnetic_dipole_field_vec(points, meg["defs"], "warning")
    return np.reshape(_as_read(field, meg), (len(points), 3, -1))
