"""Whether a position can be in the brain, and whether a skull fits the contacts."""

import numpy as np

from farfield._types import Floats
from farfield.forward._shell import Shell
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.anatomy._parts import Segmentation
from farfield.io.anatomy._template import template_brain

# A source in a sulcus, or on the crown of a gyrus, may miss the labelled voxels by this much.
_LEEWAY = 0.003
_FLUID = 0.001  # at least, between the brain and the skull
# A shaft's last contacts often lie in the bone. More than this share, this far out, is a misfit.
_MOST_OUTSIDE, _OUTSIDE = 0.1, 0.002


def is_in_brain(position: Floats, anatomy: Anatomy, skull: Shell | None) -> bool:
    """Whether a position, in metres, may be in the brain, by the skull and a whole-brain volume."""
    if skull is not None and skull.depth(position[None])[0] < _FLUID:
        return False
    brain: Segmentation | None = template_brain() if anatomy.is_template else anatomy.whole_brain
    steps = np.mgrid[-1:2, -1:2, -1:2].reshape(3, -1).T
    offsets = _LEEWAY * steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1)
    return brain is None or bool(brain.at(position + offsets).any())


def misfit(contacts: Floats, skull: Shell) -> int:
    """Count the contacts outside a skull that does not fit them; return 0 if it fits."""
    count = int(np.sum(skull.depth(contacts) < -_OUTSIDE))
    return count if count > _MOST_OUTSIDE * len(contacts) else 0
