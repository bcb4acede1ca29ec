"""Choose a head model and a source space for an implantation."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from farfield._errors import InputError
from farfield._types import Bools, Floats, Given
from farfield.forward._analytic import InfiniteMedium, Sphere
from farfield.forward._bem import CONTACT_DEPTH, MOST_GROWTH, make_bem
from farfield.forward._head import HeadModel, SourceSpace
from farfield.forward._layers import derived_layers, inner_skull, outer_layers
from farfield.forward._region import Region, check_size, check_space, make_space, near_space
from farfield.forward._shell import Shell, middle
from farfield.io._names import listing
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.anatomy._parts import Mesh
from farfield.io.anatomy._template import template
from farfield.io.electrodes._contacts import Contacts

_SPHERE_RADIUS = 0.08
"""In metres, like the lengths below. Of the sphere model, where no skull gives its size."""
_TEMPLATE_MARGIN = 0.008
"""Sources are sought this far outside the template's skull, for it is not the patient's."""
_MISPLACED = 0.005
"""With half of the contacts this far outside the skull, the anatomy is not theirs."""
_SAMPLED_VERTICES = 5000
_FEWEST_POINTS = 20
"""With fewer of the sampled vertices within reach of a contact, the cortex is not theirs."""


class ForwardParams(Given):
    head_model: Literal["auto", "infinite", "sphere", "bem1", "bem3"] = "auto"
    """`auto` is `bem1` with an anatomy or with MNI coordinates, and otherwise `infinite`."""
    source_space: Literal["volume", "surface", "mixed"] = "volume"
    """A regular grid, the cortical surface, or the cortex and a grid in the deep structures."""
    grid_mm: float = Field(3.5, ge=1.5, le=10)
    """The distance between neighbouring points of the source space."""


@dataclass(frozen=True)
class Forward:
    """All that localization needs of the head, in the contacts' frame and in metres."""

    head: HeadModel
    head_name: str
    space: SourceSpace
    region: Region
    warnings: tuple[str, ...] = ()
    anatomy: Anatomy | None = None
    skull: Shell | None = None
    """The anatomy's inner skull, before it was grown to hold the contacts."""

    @property
    def cortex(self) -> Mapping[str, Mesh]:
        return self.anatomy.cortex if self.anatomy else {}

    def inside(self, points: Floats) -> Bools:
        """Whether a source may lie at each of `points` (n, 3), on the grid or off it."""
        return self.region.holds(points)

    def label(self, points: Floats) -> list[str | None]:
        """Name the anatomical structure at each of `points` (n, 3), where it is known."""
        brain = self.anatomy.brain if self.anatomy else None
        return [brain.name(point) if brain else None for point in points]


@dataclass(frozen=True)
class _Plan:
    head_name: str
    anatomy: Anatomy | None
    skull: Shell | None
    region: Region
    warnings: list[str]


def check_forward(contacts: Contacts, anatomy: Anatomy | None, params: ForwardParams) -> None:
    """Refuse quickly what `make_forward` would refuse."""
    _plan(contacts, anatomy, params)


def make_forward(
    contacts: Contacts, anatomy: Anatomy | None, params: ForwardParams, cache: Path
) -> Forward:
    """Make the head model and the source space for intracranial contacts.

    Parameters
    ----------
    contacts : Contacts
        Everything is placed in their frame.
    anatomy : Anatomy or None
        Without one, MNI coordinates get the template, and others get no skull.
    params : ForwardParams
        The head model, the kind of source space and its spacing.
    cache : Path
        A folder that keeps BEM solutions.

    Returns
    -------
    Forward
        `head.gain(contacts.positions, space.points)` is the lead field, (points, contacts, 3).
    """
    plan = _plan(contacts, anatomy, params)
    head, region, notes = _head(plan, contacts.positions, cache)
    space = make_space(params.source_space, region, plan.anatomy, params.grid_mm / 1e3)
    if space.normals is not None:
        region = near_space(region, space)
    warnings = (*plan.warnings, *notes)
    return Forward(head, plan.head_name, space, region, warnings, plan.anatomy, plan.skull)


def _plan(contacts: Contacts, given: Anatomy | None, params: ForwardParams) -> _Plan:
    """Settle the anatomy, the head model's name and the region, without solving anything."""
    anatomy, skull, warnings = _placed(contacts, given)
    name: str = params.head_model
    if name == "auto":
        name = "infinite" if skull is None else "bem1"
    if name.startswith("bem") and skull is None:
        raise InputError(
            f"The head model '{name}' needs a skull. Give an anatomy with an inner skull or a "
            "segmentation, or coordinates with frame=mni that lie in the template; or use "
            "'infinite' or 'sphere'."
        )
    check_space(params.source_space, anatomy)
    region = Region(KDTree(contacts.positions))
    if anatomy is not None and skull is not None:
        room = skull.grown(contacts.positions, CONTACT_DEPTH, MOST_GROWTH)
        margin = _TEMPLATE_MARGIN if anatomy.is_template else 0
        limit = room if anatomy.is_template else skull
        region = region.bounded(lambda points: limit.depth(points) > -margin)
    check_size(region, params.grid_mm / 1e3)
    if anatomy is not None and params.source_space != "volume":
        warnings += _cortex_warnings(anatomy, region)
    return _Plan(name, anatomy, skull, region, warnings)


def _placed(
    contacts: Contacts, given: Anatomy | None
) -> tuple[Anatomy | None, Shell | None, list[str]]:
    """Return the anatomy in the contacts' frame, its inner skull, and warnings."""
    if given is None and contacts.frame != "mni":
        return None, None, []
    anatomy = template() if given is None else given.in_frame(contacts.frame)
    skull, warnings = inner_skull(anatomy), list(anatomy.warnings)
    if skull is None:
        return anatomy, None, [*warnings, "The anatomy has no skull, so none bounds the sources."]
    depth = skull.depth(contacts.positions)
    if np.median(depth) < -_MISPLACED and given is not None:
        raise InputError(
            "Most contacts lie outside the anatomy's skull. Check that it is this patient's, and "
            f"that the electrodes' option `frame` ('{contacts.frame}') is right."
        )
    if np.median(depth) < -_MISPLACED - _TEMPLATE_MARGIN:
        return None, None, ["Most contacts lie outside the MNI template, so it was not used."]
    outside = [name for name, at in zip(contacts.names, depth, strict=True) if at < 0]
    if outside:
        whose = "template's" if given is None else "anatomy's"
        warnings.append(
            f"{len(outside)} of {len(depth)} contacts lie outside the {whose} inner skull, by up "
            f"to {-depth.min() * 1e3:.1f} mm: {listing(outside)}. They were kept. Check the "
            "coordinates' frame and registration."
        )
    return anatomy, skull, warnings


def _cortex_warnings(anatomy: Anatomy, region: Region) -> list[str]:
    vertices = np.concatenate([mesh.vertices for mesh in anatomy.cortex.values()])
    if (
        np.count_nonzero(region.holds(vertices[:: len(vertices) // _SAMPLED_VERTICES + 1]))
        < _FEWEST_POINTS
    ):
        raise InputError(
            "The cortical surface lies far from the contacts. Check the hemisphere and the "
            "electrodes' option `frame`, or use the 'volume' source space."
        )
    if anatomy.is_template:
        return ["The template's folds are not the patient's, so its orientations may mislead."]
    if anatomy.cortex.keys() in ({"lh"}, {"rh"}):
        return ["The anatomy has the cortex of one hemisphere only; the other is not searched."]
    return []


def _head(plan: _Plan, positions: Floats, cache: Path) -> tuple[HeadModel, Region, list[str]]:
    """Make the head model, and return it with the region in which it holds, and warnings."""
    if plan.head_name == "sphere":
        sphere = _sphere(positions, plan.skull)
        x, y, z = sphere.centre * 1e3
        note = (
            f"The head is a sphere of radius {sphere.radius * 1e3:.0f} mm around "
            f"({x:.0f}, {y:.0f}, {z:.0f}) mm, placed by the "
            f"{'contacts alone' if plan.skull is None else 'skull'}."
        )
        return sphere, plan.region.bounded(lambda points: _within(sphere, points)), [note]
    if plan.head_name == "infinite" or plan.anatomy is None or plan.skull is None:
        return InfiniteMedium(), plan.region, []
    outer = outer_layers(plan.anatomy, plan.skull) if plan.head_name == "bem3" else []
    notes = derived_layers(plan.anatomy, 1 + len(outer))
    if plan.anatomy.is_template:
        notes = ["No anatomy was given, so the head model is the MNI template's.", *notes]
    if plan.skull.depth(positions).min() < 0:
        notes.append("The head model's skull was grown to hold the contacts outside it.")
    return make_bem([plan.skull, *outer], positions, cache), plan.region, notes


def _sphere(contacts: Floats, skull: Shell | None) -> Sphere:
    """Make the sphere around the skull, or else around the contacts, grown to hold them."""
    centre, radius = middle(contacts), _SPHERE_RADIUS
    if skull is not None:
        centre, radius = skull.centre, float(skull.radii.max())
    farthest = float(np.linalg.norm(contacts - centre, axis=1).max())
    return Sphere(centre, max(radius, farthest + CONTACT_DEPTH))


def _within(sphere: Sphere, points: Floats) -> Bools:
    return np.linalg.norm(points - sphere.centre, axis=1) < sphere.radius
