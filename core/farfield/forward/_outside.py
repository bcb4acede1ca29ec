"""A head model and a source grid for MEG or scalp EEG."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farfield._errors import InputError, LimitError
from farfield._types import Bools, Floats
from farfield.forward import _fields
from farfield.forward._head import SourceSpace
from farfield.forward._layers import derived_layers, head_surfaces
from farfield.forward._sensors import Sensors
from farfield.forward._setup import ForwardParams

GRID_MM = 7.0
_FINEST_MM = 3.0
"""The default and the least spacing. Positions are refined between the grid's points."""
_BELOW_SCALP = 0.008
"""In metres, like the lengths below. In a sphere, MEG sources lie this deep under the scalp."""
_BELOW_BRAIN = 0.001
"""In a sphere, EEG sources lie this deep in the innermost layer."""
_BELOW_SKULL = 0.003
"""Nearer to its boundary than this, a BEM is inexact."""
_SILENT_CORE = 0.004
"""Left out around a sphere's centre, where a dipole gives no magnetic field."""
_GRID_REACH = 1.3
"""The grid is cut from a ball of this many head radii, since a head is no sphere."""


@dataclass(frozen=True)
class OutsideForward:
    """The forward model of sensors outside the head, in their frame and in metres."""

    sensors: Sensors
    head_name: str
    gain: _fields.Gain
    space: SourceSpace
    inside: Callable[[Floats], Bools]
    warnings: tuple[str, ...]


def check_outside(sensors: Sensors, params: ForwardParams) -> str:
    """Refuse what `make_outside` cannot do, and name the head model."""
    layered = "bem1" if sensors.kind == "meg" else "bem3"
    has_skull = sensors.anatomy is not None and sensors.anatomy.skull_from is not None
    name: str = params.head_model
    if name == "auto":
        name = layered if has_skull else "sphere"
    if name not in ("sphere", "bem3", layered):
        raise InputError(
            f"{sensors.kind.upper()} cannot use the head model '{name}'. Use 'sphere' or "
            f"'{layered}'."
        )
    if name != "sphere" and not has_skull:
        raise InputError(f"The head model '{name}' needs an anatomy with a skull. Add one.")
    if params.source_space != "volume":
        raise InputError("MEG and scalp EEG are located on a grid. Set source_space to 'volume'.")
    if params.grid_mm < _FINEST_MM:
        raise LimitError(
            f"For MEG and scalp EEG, grid_mm is at least {_FINEST_MM:g}. Positions are refined "
            "between the grid's points."
        )
    return name


def make_outside(sensors: Sensors, params: ForwardParams) -> OutsideForward:
    """Make the forward model for MEG or scalp EEG.

    Parameters
    ----------
    sensors : Sensors
        From `meg_sensors` or `eeg_sensors`, with the anatomy if there is one.
    params : ForwardParams
        `auto` is a BEM if the anatomy has a skull (one layer for MEG, three for EEG), and
        otherwise a sphere.

    Returns
    -------
    OutsideForward
        A volume grid, and a `gain` that gives (points, 3, sensors) in SI units at any points.
    """
    name, anatomy = check_outside(sensors, params), sensors.anatomy
    warnings = list(anatomy.warnings) if anatomy else []
    if name == "sphere" or anatomy is None:
        gain, inside = sphere_gain(sensors, sensors.head.centre), _in_sphere(sensors)
        x, y, z = sensors.head.centre * 1e3
        warnings.append(
            f"The head is a sphere around ({x:.0f}, {y:.0f}, {z:.0f}) mm, which fits the frontal "
            "and temporal lobes least."
        )
    else:
        shells = head_surfaces(anatomy, int(name[-1]))
        gain = _fields.make_gain(sensors.coils, _fields.boundary_elements(shells))
        warnings += derived_layers(anatomy, len(shells))

        def inside(points: Floats) -> Bools:
            return shells[0].depth(points) > _BELOW_SKULL

    spacing = params.grid_mm / 1e3
    points = _lattice(sensors.head.centre, _GRID_REACH * sensors.head.radius, spacing)
    space = SourceSpace(points[inside(points)], spacing)
    return OutsideForward(sensors, name, gain, space, inside, tuple(warnings))


def sphere_gain(sensors: Sensors, centre: Floats) -> _fields.Gain:
    """Make the lead field of a sphere around `centre`. EEG electrodes are projected onto it."""
    if sensors.kind == "meg":
        return _fields.make_gain(sensors.coils, _fields.sphere(centre))
    rays = sensors.positions - centre
    on_scalp = centre + sensors.head.radius * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    conductor = _fields.sphere(centre, sensors.head.radius)
    return _fields.make_gain(_fields.eeg_electrodes(on_scalp), conductor)


def _in_sphere(sensors: Sensors) -> Callable[[Floats], Bools]:
    centre, radius = sensors.head.centre, sensors.head.radius
    nearest = np.linalg.norm(sensors.positions - centre, axis=1).min()
    limit = min(radius, nearest) - _BELOW_SCALP
    if sensors.kind == "eeg":
        limit = _fields.BRAIN_SHARE * radius - _BELOW_BRAIN

    def inside(points: Floats) -> Bools:
        distances = np.linalg.norm(points - centre, axis=1)
        return (distances > _SILENT_CORE) & (distances < limit)

    return inside


def _lattice(centre: Floats, reach: float, spacing: float) -> Floats:
    """List the multiples of `spacing` within `reach` of the centre."""
    steps = np.arange(-np.ceil(reach / spacing), np.ceil(reach / spacing) + 1)
    cube = np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), axis=-1).reshape(-1, 3)
    points = (cube + np.rint(centre / spacing)) * spacing
    return points[np.linalg.norm(points - centre, axis=1) < reach]
