"""The boundaries of a head model, from whatever an anatomy has."""

from functools import cache

import numpy as np

from farfield._errors import InputError
from farfield.forward._shell import Shell, envelope, middle, shell_of
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.anatomy._template import template

_FLUID = {"brain volume": 0.002, "cortex": 0.006}
"""From the envelope of the brain, or of the white surface, to the skull."""
_THICKNESS = 0.006
"""Of the skull and of the scalp, where the anatomy lacks them."""


def inner_skull(anatomy: Anatomy) -> Shell | None:
    """Take the inner skull from its surface, else a brain volume, else the cortex, if any."""
    return (
        _template_skull()
        if anatomy.is_template and anatomy.frame == "mni"
        else _inner_skull(anatomy)
    )


@cache
def _template_skull() -> Shell | None:
    return _inner_skull(template())


def _inner_skull(anatomy: Anatomy) -> Shell | None:
    source = anatomy.skull_from
    if source is None:
        return None
    if source == "inner skull":
        mesh = anatomy.meshes["inner_skull"]
        skull = shell_of(mesh, middle(mesh.vertices))
        if anatomy.brain is None or not anatomy.brain.grey:
            return skull
        # A watershed skull often cuts through the temporal lobes.
        return skull.around(envelope(anatomy.brain.outline(), skull.centre), 0)
    if source == "brain volume" and anatomy.brain is not None:
        points = anatomy.brain.outline()
    else:
        points = np.concatenate([mesh.vertices for mesh in anatomy.cortex.values()])
    return envelope(points, middle(points)).widened(_FLUID[source])


def head_surfaces(anatomy: Anatomy, layers: int) -> list[Shell]:
    """Make the one or three surfaces of a BEM, innermost first, in the anatomy's frame."""
    inner = inner_skull(anatomy)
    if inner is None:
        raise InputError("The anatomy has no inner skull, and nothing to derive one from.")
    return [inner] if layers == 1 else [inner, *outer_layers(anatomy, inner)]


def outer_layers(anatomy: Anatomy, inner: Shell) -> list[Shell]:
    """Take the outer skull and the scalp from the anatomy, or else derive them from `inner`."""
    shells = [inner]
    for role in ("outer_skull", "scalp"):
        mesh = anatomy.meshes.get(role)
        shells.append(shell_of(mesh, inner.centre) if mesh else shells[-1].widened(_THICKNESS))
    return shells[1:]


def derived_layers(anatomy: Anatomy, layers: int) -> list[str]:
    """Write a warning for each surface that `head_surfaces` had to derive."""
    warnings = []
    if anatomy.skull_from != "inner skull":
        warnings.append(f"The inner skull was derived from the {anatomy.skull_from}.")
    for role in ("outer_skull", "scalp")[: layers - 1]:
        if role not in anatomy.meshes:
            warnings.append(
                f"The anatomy has no {role.replace('_', ' ')}, so that layer was made "
                f"{_THICKNESS * 1e3:g} mm thick."
            )
    return warnings
