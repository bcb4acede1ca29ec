"""The confidence regions of a workflow's sources, on the voxels of an MR series."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from farfield._types import Bools, Floats
from farfield.results._network import LocatedSource, SecondDipole
from farfield_pacs._exchange import Images

_MAX_REGIONS = 12


@dataclass(frozen=True)
class Region:
    """The ball that holds a source 95% of the time."""

    name: str
    source: LocatedSource
    centre_mm: Floats
    """In the scanner's RAS."""
    radius_mm: float

    def voxel(self, images: Images) -> tuple[int, ...]:
        """The column, row and slice nearest to the centre."""
        return tuple(map(round, apply_affine(np.linalg.inv(images.affine_mm), self.centre_mm)))

    def slices(self, images: Images) -> range:
        """Those that it may reach."""
        to_slice = np.linalg.inv(images.affine_mm)[2, :3]
        reach, middle = int(self.radius_mm * np.linalg.norm(to_slice) + 0.5), self.voxel(images)[2]
        return range(max(middle - reach, 0), min(middle + reach + 1, len(images.slices)))

    def mask(self, images: Images, index: int) -> Bools:
        """(rows, columns) of one slice. A ball smaller than a voxel still marks one."""
        rows, columns = np.indices((images.rows, images.columns))
        voxels = np.stack([columns, rows, np.full_like(rows, index)], axis=-1)
        offsets = apply_affine(images.affine_mm, voxels) - self.centre_mm
        inside = np.linalg.norm(offsets, axis=-1) <= self.radius_mm
        return np.asarray(inside | (voxels == self.voxel(images)).all(axis=-1))


def regions_of(
    sources: Sequence[LocatedSource], to_scanner_mm: Floats, images: Images
) -> tuple[list[Region], list[str]]:
    """The regions to draw, best first, and why each other one is not."""
    drawn: list[Region] = []
    notes = []
    shape = (images.columns, images.rows, len(images.slices))
    for region in _balls(sources, to_scanner_mm):
        if region.source.reliability == "unreliable":
            why = "its location is unreliable"
        elif not all(0 <= at < size for at, size in zip(region.voxel(images), shape, strict=True)):
            why = "it lies outside the MR images"
        elif len(drawn) == _MAX_REGIONS:
            why = f"only the first {_MAX_REGIONS} regions are drawn"
        else:
            drawn.append(region)
            continue
        notes.append(f"{region.name} has no segment: {why}.")
    return drawn, notes


def _balls(sources: Sequence[LocatedSource], to_scanner_mm: Floats) -> Iterator[Region]:
    for source in sources:
        dipoles: dict[str, LocatedSource | SecondDipole | None] = {
            source.name: source,
            f"{source.name} second dipole": source.second_dipole,
        }
        for name, dipole in dipoles.items():
            if dipole:
                centre = apply_affine(to_scanner_mm, dipole.position_mm)
                yield Region(name, source, centre, dipole.confidence_radius_mm)
