"""Tell by its shape what an unnamed surface is, and whether the parts belong to one head."""

from collections.abc import Mapping, Sequence

import numpy as np

from farfield._errors import InputError
from farfield.io.anatomy._parts import Mesh, Segmentation
from farfield.io.anatomy._surfaces import LAYERS, Surface, is_folded

HEMISPHERE_WIDTH = 0.09
"""In metres, like the lengths below. A wider cortex holds both hemispheres."""
# Two cortices whose centres are nearer than this, from left to right, are of one hemisphere.
_HEMISPHERES_APART = 0.025
# An inner skull has a volume in this range, and its shortest side is this share of its longest.
_SKULL_LITRES = (0.3, 2.4)
_SKULL_ROUNDNESS = 0.55
# The share of the cortex inside the brain volume below which they are refused, and warned of.
_REFUSED_OVERLAP, _WARNED_OVERLAP = 0.6, 0.95
# No more than this share of the brain may lie this far outside the skull's bounding box.
_MOST_OUTSIDE, _OUTSIDE = 0.1, 0.005


def assign_roles(surfaces: Sequence[Surface]) -> dict[str, Surface]:
    """Pick the first surface of each role. A role that a file states goes before one from shape."""
    roles: dict[str, Surface] = {}
    for surface in surfaces:
        if surface.role:
            roles.setdefault(surface.role, surface)
    unnamed = [(surface, is_folded(surface.mesh)) for surface in surfaces if not surface.role]
    if not roles.keys() & {"lh", "rh"}:
        roles |= _cortices([surface for surface, folded in unnamed if folded])
    if "inner_skull" not in roles:
        roles = _layers([surface for surface, folded in unnamed if not folded]) | roles
    if "inner_skull" in roles and not _is_skull(roles["inner_skull"].mesh):
        raise InputError("The inner skull has not the size and shape of one. Check the file.")
    return roles


def _cortices(folded: list[Surface]) -> dict[str, Surface]:
    if len(folded) <= 1:
        return {_side(surface): surface for surface in folded}
    left, right, *rest = sorted(folded, key=lambda surface: surface.mesh.vertices[:, 0].mean())
    apart = right.mesh.vertices[:, 0].mean() - left.mesh.vertices[:, 0].mean()
    if rest or apart < _HEMISPHERES_APART:
        raise InputError(
            "The zip holds several cortical surfaces of one hemisphere. "
            "Name the ones to use lh.white and rh.white, or leave the others out."
        )
    return {"lh": left, "rh": right}


def _side(surface: Surface) -> str:
    across = surface.mesh.vertices[:, 0]
    if surface.frame not in ("surface", "mni") or np.ptp(across) > HEMISPHERE_WIDTH:
        return "cortex"
    return "lh" if across.mean() < 0 else "rh"


def _is_skull(mesh: Mesh) -> bool:
    sides = np.ptp(mesh.vertices, axis=0)
    sized = _SKULL_LITRES[0] <= abs(mesh.volume()) * 1e3 <= _SKULL_LITRES[1]
    return bool(sized and sides.min() > _SKULL_ROUNDNESS * sides.max())


def _layers(smooth: list[Surface]) -> dict[str, Surface]:
    nested = sorted(smooth, key=lambda surface: abs(surface.mesh.volume()))
    if not nested or not _is_skull(nested[0].mesh):
        return {}
    if len(nested) not in (1, 3):
        raise InputError(
            "The zip's smooth surfaces are neither one layer nor three. "
            "Name them inner_skull.surf, outer_skull.surf and outer_skin.surf."
        )
    return dict(zip(LAYERS, nested, strict=False))


def check_agreement(meshes: Mapping[str, Mesh], brain: Segmentation | None) -> list[str]:
    """Refuse parts that lie apart, and return warnings."""
    warnings = []
    cortex = [mesh.vertices for role, mesh in meshes.items() if role not in LAYERS]
    if brain is not None and cortex:
        share = np.mean(brain.at(np.concatenate(cortex)) > 0)
        if share < _REFUSED_OVERLAP:
            raise _apart("cortex", "brain volume")
        if share < _WARNED_OVERLAP:
            warnings.append(
                f"{1 - share:.0%} of the cortex lies outside the brain volume. "
                "Check that they are one patient's, and in one frame."
            )
    content = np.concatenate(cortex) if cortex else None if brain is None else brain.outline()
    if content is not None and "inner_skull" in meshes:
        skull = meshes["inner_skull"].vertices
        beyond = (content < skull.min(axis=0) - _OUTSIDE) | (content > skull.max(axis=0) + _OUTSIDE)
        if beyond.any(axis=1).mean() > _MOST_OUTSIDE:
            raise _apart("brain", "inner skull")
    if brain is not None and brain.names and not brain.grey:
        warnings.append("The segmentation's numbers are not FreeSurfer's, so they have no names.")
    return warnings


def _apart(inner: str, outer: str) -> InputError:
    return InputError(
        f"The {inner} lies largely outside the {outer}. They are different patients', or in "
        "different frames: check the files, and the option `frame`."
    )
