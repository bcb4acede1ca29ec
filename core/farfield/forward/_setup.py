"""Choose a head model and a source space for an implantation."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy.spatial import KDTree

from farfield._errors import InputError
from farfield._types import Bools, Floats, Given
from farfield.forward._analytic import InfiniteMedium, Sphere
from farfield.forward._head import HeadModel, SourceSpace
from farfield.forward._region import Region, check_size
from farfield.io._contacts import Contacts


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

    def inside(self, points: Floats) -> Bools:
        """Whether a source may lie at each of `points` (n, 3), on the grid or off it."""
        return self.region.holds(points)

    def label(self, points: Floats) -> list[str | None]:
        """The anatomical structure at each of `points` (n, 3), where it is known."""
        return [None] * len(points)


def check_forward(contacts: Contacts, anatomy: Any, params: ForwardParams) -> None:
    """Refuse quickly what `make_forward` would refuse."""
    if params.head_model.startswith("bem") or params.source_space != "volume":
        raise InputError("This head model or source space needs an anatomy.")
    check_size(Region(KDTree(contacts.positions)), params.grid_mm / 1e3)


def make_forward(contacts: Contacts, anatomy: Any, params: ForwardParams, cache: Path) -> Forward:
    check_forward(contacts, anatomy, params)
    positions, spacing = contacts.positions, params.grid_mm / 1e3
    head: HeadModel = InfiniteMedium()
    name, region = "infinite", Region(KDTree(positions))
    if params.head_model == "sphere":
        centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
        radius = max(0.08, np.linalg.norm(positions - centre, axis=1).max() + 0.005)
        name, head = "sphere", Sphere(centre, radius)
        region = Region(region.contacts, (lambda p: np.linalg.norm(p - centre, axis=1) < radius,))
    return Forward(head, name, SourceSpace(region.grid(spacing), spacing), region)
