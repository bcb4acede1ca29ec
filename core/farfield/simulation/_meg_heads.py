"""Heads to simulate MEG in. None is the model that an analysis would choose without anatomy."""

from pathlib import Path
from typing import Literal

import mne
import numpy as np

from farfield._types import Floats
from farfield.forward import _fields
from farfield.forward._layers import inner_skull
from farfield.forward._patch import unit_vectors
from farfield.forward._sensors import Sensors, fit_sphere
from farfield.forward._shell import VERTICES, Shell, middle, shell_of
from farfield.io.anatomy._parts import Mesh
from farfield.io.anatomy._template import template
from farfield.simulation._meg import MegHead

HeadChoice = Literal["realistic", "sphere"]

_SPHERE_SHIFT = 0.005
_SKULL_AND_SCALP = 0.014
"""From the head's surface to the inner skull, in metres."""


def _fitted_template(sensors: Sensors) -> Shell:
    """fsaverage's inner skull, moved and scaled so that its scalp's sphere is this head's."""
    path = Path(mne.__file__).parent / "data/fsaverage/fsaverage-trans.fif"
    to_head = np.linalg.inv(mne.read_trans(path, verbose="error")["trans"])
    scalp, skull = (template().meshes[role].moved(to_head) for role in ("scalp", "inner_skull"))
    ball = fit_sphere(scalp.vertices[scalp.vertices[:, 2] > 0])
    scale = sensors.head.radius / ball.radius
    vertices = sensors.head.centre + (skull.vertices - ball.centre) * scale
    return shell_of(Mesh(vertices, skull.triangles), middle(vertices))


def make_head(sensors: Sensors, is_gradiometer: Floats, choice: HeadChoice, seed: int) -> MegHead:
    """Make a BEM of the anatomy or of the template, or a sphere 5 mm off the fitted one."""
    if choice == "sphere":
        shift = _SPHERE_SHIFT * unit_vectors(1, np.random.default_rng(seed))[0]
        radii = np.full(VERTICES, sensors.head.radius - _SKULL_AND_SCALP)
        skull = Shell(sensors.head.centre + shift, radii)
        conductor = _fields.sphere(skull.centre)
    else:
        skull = (sensors.anatomy and inner_skull(sensors.anatomy)) or _fitted_template(sensors)
        conductor = _fields.boundary_elements([skull])
    return MegHead(sensors, _fields.make_gain(sensors.coils, conductor), skull, is_gradiometer)
