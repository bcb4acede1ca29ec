"""MNE's forward models for MEG and scalp EEG, as functions of any points.

`mne.make_forward_solution` prepares coils and solutions anew at each call, and a dipole fit makes
hundreds. So its inner steps are called here, and only here. A test compares the two.
"""

from collections.abc import Callable, Sequence
from typing import Any

import mne
import numpy as np
from mne.bem import _surfaces_to_bem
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
_LAYERS = (
    (FIFF.FIFFV_BEM_SURF_ID_BRAIN, 0.3),
    (FIFF.FIFFV_BEM_SURF_ID_SKULL, 0.006),
    (FIFF.FIFFV_BEM_SURF_ID_HEAD, 0.3),
)
_AT_ONCE = 512


def sphere(centre: Floats, scalp_radius: float | None = None) -> Conductor:
    """Sarvas's sphere for MEG, or with a radius, brain, fluid, skull and scalp for EEG."""
    radii = (BRAIN_SHARE, 0.92, 0.97, 1.0)
    return mne.make_sphere_model(centre, scalp_radius, relative_radii=radii, verbose="error")


def boundary_elements(shells: Sequence[Shell]) -> Conductor:
    """One or three layers, the innermost first."""
    ids, sigmas = zip(*_LAYERS[: len(shells)], strict=True)
    meshes = [{"rr": s.mesh.vertices, "tris": s.mesh.triangles.copy()} for s in shells]
    with mne.use_log_level("error"):
        model = mne.make_bem_solution(_surfaces_to_bem(meshes, ids, sigmas, rescale=False))
    model["head_mri_t"] = mne.Transform("head", "mri")
    return model


def meg_coils(info: mne.Info, names: Sequence[str]) -> Coils:
    """The named sensors, compensated as the recording is."""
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
    """Potentials against infinity."""
    return {
        "eeg": {"defs": [{"rmag": at, "cosmag": at, "w": np.ones(1)} for at in positions[:, None]]}
    }


def _as_read(field: Floats, meg: dict[str, Any]) -> Floats:
    """From the field at all coils to the readings of the chosen sensors."""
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
    """(points, 3, sensors) of magnetic dipoles, which stand for sources far from the head."""
    meg = coils["meg"]
    field = _compute_forward._magnetic_dipole_field_vec(points, meg["defs"], "warning")
    return np.reshape(_as_read(field, meg), (len(points), 3, -1))
