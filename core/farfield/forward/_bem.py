"""OpenMEEG's symmetric boundary element method (Kybic 2005), made as cheap as a closed form.

A dipole's potential is that of the infinite medium plus a correction from the boundaries. As a
function of the dipole's position, the correction is the gradient of a function that is harmonic
in the brain, so point charges outside the skull can stand in for it. They are fitted once for each
set of surfaces, to OpenMEEG's solutions for probe dipoles just under the skull; a harmonic error
is greatest on the boundary, so it is smaller everywhere deeper.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmeeg as om
from scipy.linalg import solve
from scipy.spatial.distance import cdist

from farfield._types import Floats
from farfield.forward._analytic import InfiniteMedium
from farfield.forward._shell import Shell
from farfield.io._archive import write_once

CONDUCTIVITIES = (1.0, 0.0333, 1.0)
"""Of brain, skull and scalp."""
CONTACT_DEPTH = 0.004
"""In metres, like the lengths below. The skull is grown until contacts lie this deep inside it."""
MOST_GROWTH = 0.03
"""The skull is grown no further than this. A contact that is still outside is moved in."""
_THINNEST = 0.003
"""The least gap between two surfaces, which must not cross when the inner one grows."""
_PROBE_DEPTH = 0.005
"""Of the probe dipoles, under the skull."""
_CHARGE_HEIGHT = 0.015
"""Of the equivalent charges, above the skull."""
_RIDGE = 1e-7
"""Relative to the mean diagonal. Neighbouring charges have nearly the same field."""
_QUADRATURE = (2, 3, 0.005)
"""Order, levels of refinement and tolerance. The third order takes twice as long, to gain 0.02%."""
_CHUNK = 128
_MM = 1e3
"""OpenMEEG works in millimetres here: in metres it takes small solid angles for zero."""


@dataclass(frozen=True)
class Bem:
    """A boundary element head model, for the contacts that it was made with."""

    skull: Shell
    contacts: Floats
    held: Floats
    """The contacts, with any that is still outside the grown skull moved just under it."""
    charges: Floats
    weights: Floats
    """(charges, contacts)."""

    def gain(self, contacts: Floats, points: Floats) -> Floats:
        """Compute the lead field (points, contacts, 3), for positions in metres.

        A point outside the skull gets the correction at the skull.
        """
        if not np.array_equal(contacts, self.contacts):
            raise ValueError("A BEM serves only the contacts that it was made with.")
        gain = InfiniteMedium(CONDUCTIVITIES[0]).gain(self.held, points)
        within = self.skull.pulled_in(points, 0)
        for start in range(0, len(points), _CHUNK):
            part = slice(start, start + _CHUNK)
            correction = _fields(self.charges, within[part]) @ self.weights
            gain[part] += correction.reshape(3, -1, len(contacts)).transpose(1, 2, 0)
        return gain


def make_bem(surfaces: Sequence[Shell], contacts: Floats, cache: Path) -> Bem:
    """Make a symmetric BEM (Kybic 2005) for contacts inside the brain.

    Parameters
    ----------
    surfaces : sequence of Shell
        The inner skull, or that, the outer skull and the scalp. They are grown to hold the
        contacts.
    contacts : array, shape (contacts, 3)
        In metres, in the surfaces' frame.
    cache : Path
        A folder that keeps the solution for these surfaces.

    Returns
    -------
    Bem
    """
    shells = [surfaces[0].grown(contacts, CONTACT_DEPTH, MOST_GROWTH)]
    for outer in surfaces[1:]:
        shells.append(outer.around(shells[-1], _THINNEST))
    held = shells[0].pulled_in(contacts, CONTACT_DEPTH / 2)
    charges = shells[0].widened(_CHARGE_HEIGHT).mesh.vertices
    with om.use_log_level("error"):
        geometry = _geometry(shells)
        to_contacts = om.Surf2VolMat(geometry, _matrix(held * _MM)).array().copy()
        transfer = _cached_transfer(geometry, shells, charges, cache)
    if len(to_contacts) != len(contacts):
        raise RuntimeError("OpenMEEG left out a contact.")
    return Bem(shells[0], contacts.copy(), held, charges, (to_contacts @ transfer).T.copy())


def _geometry(shells: Sequence[Shell]) -> Any:
    """Convert shells to OpenMEEG's geometry, whose triangles wind the other way."""
    meshes = [(s.mesh.vertices * _MM, s.mesh.triangles[:, ::-1].astype(np.int64)) for s in shells]
    return om.make_nested_geometry(meshes, CONDUCTIVITIES[: len(shells)])


def _matrix(array: Floats) -> Any:
    return om.Matrix(np.asfortranarray(array, dtype=float))


def _fields(charges: Floats, points: Floats) -> Floats:
    """Compute the gradient of 1/distance: (3 × points, charges), all x first, then y, then z."""
    square = cdist(points, charges, "sqeuclidean")
    offsets = np.ascontiguousarray(charges.T)[:, None] - np.ascontiguousarray(points.T)[..., None]
    offsets *= 1 / (square * np.sqrt(square))
    return offsets.reshape(-1, len(charges))


def _transfer(geometry: Any, skull: Shell, charges: Floats) -> Floats:
    """Fit the boundary solution as a sum of the charges' fields: (unknowns, charges)."""
    probes = skull.widened(-_PROBE_DEPTH).mesh.vertices
    dipoles = np.hstack([np.tile(probes * _MM, (3, 1)), np.repeat(np.eye(3), len(probes), axis=0)])
    sources = om.DipSourceMat(geometry, _matrix(dipoles), om.Integrator(*_QUADRATURE), "Brain")
    fields = _fields(charges, probes)
    normal = fields.T @ fields
    normal += np.eye(len(normal)) * _RIDGE * normal.diagonal().mean()
    fitted = solve(normal, (sources.array() @ fields).T * _MM**2, assume_a="pos").T
    head = om.Matrix(om.HeadMat(geometry))
    return np.linalg.solve(head.array(), fitted)


def _cached_transfer(geometry: Any, shells: list[Shell], charges: Floats, cache: Path) -> Floats:
    constants = np.array([*CONDUCTIVITIES, _PROBE_DEPTH, *_QUADRATURE])
    content = [charges, constants, *(shell.radii for shell in shells)]
    key = hashlib.sha256(om.__version__.encode() + b"".join(a.tobytes() for a in content))
    path = cache / "bem" / key.hexdigest()
    try:
        return np.fromfile(path).reshape(-1, len(charges))
    except FileNotFoundError:
        transfer = np.ascontiguousarray(_transfer(geometry, shells[0], charges))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_once(path, [transfer.tobytes()])
    return transfer
