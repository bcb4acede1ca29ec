"""Volumes in NIfTI and MGH files, told apart by what their voxels hold."""

import gzip
import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import mne
import nibabel
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.orientations import aff2axcodes
from scipy import ndimage

from farfield._errors import InputError
from farfield._types import Bools, Floats, Ints
from farfield.io import _limits
from farfield.io.anatomy._parts import TO_METRES, Segmentation

# A smaller mask is a part of a brain, and a larger one is a head.
_BRAIN_LITRES = (0.25, 2.6)
# FreeSurfer's numbers: cerebellar cortex, thalamus, basal ganglia, brain stem, hippocampus,
# amygdala, accumbens and ventral diencephalon.
_DEEP = (8, 9, 10, 11, 12, 13, 16, 17, 18, 26, 28, 47, 48, 49, 50, 51, 52, 53, 54, 58, 60)
# FreeSurfer's numbers for the tissues around the brain.
_OUTSIDE_BRAIN = (*range(118, 136), *range(142, 149), 165, 258, 259, *range(902, 931))
# In a segmentation, more than this share of the voxels equal their neighbour.
_LABEL_UNIFORMITY = 0.6


@dataclass(frozen=True)
class Volume:
    voxel_to_world: Floats
    """In millimetres."""
    frame: str
    surface_to_scanner: Floats | None
    brain: Segmentation | None
    """The labels, or the mask of a brain-extracted image; `None` for an image of the head."""
    voxels: Callable[[], Floats]
    """Reads the values again, which are too large to keep."""


def image_class(head: bytes) -> Any:
    """Return the nibabel class for a file that starts with these bytes, or `None`."""
    if head[344:348] == b"n+1\0":
        return nibabel.Nifti1Image
    if head[4:8] == b"n+2\0":
        return nibabel.Nifti2Image
    if len(head) >= 284:
        version, *shape, kind = struct.unpack_from(">6i", head)
        if version == 1 and min(shape) >= 1 and kind in (0, 1, 3, 4, 10):
            return nibabel.MGHImage
    return None


def _read(path: Path, kind: Any, zipped: bool) -> tuple[Floats, Floats, str]:
    """Read the values, their affine in millimetres, and its frame."""
    with (gzip.open if zipped else open)(path, "rb") as file:
        header = _header(kind, file.read(540))
        shape = tuple(int(size) for size in header.get_data_shape())
        _limits.VOXELS.check(math.prod(shape), "A volume has", "Resample it to 1 mm")
        if len(shape) < 3 or min(shape[:3]) < 8 or math.prod(shape[3:]) > 1:
            raise InputError("A volume is not one 3D image. Upload the T1 or the segmentation.")
        affine, frame = _placement(header)
        return np.asarray(header.data_from_fileobj(file)).reshape(shape[:3]), affine, frame


def read_volume(path: Path, kind: Any, zipped: bool) -> Volume:
    """Read a volume with the class that `image_class` gave, and find the brain in it."""
    values, affine, frame = _read(path, kind, zipped)
    conformed = len(set(values.shape)) == 1 and aff2axcodes(affine) == ("L", "I", "A")
    to_scanner = None
    if conformed or kind is nibabel.MGHImage:
        to_scanner = np.eye(4)
        to_scanner[:3, 3] = apply_affine(affine, np.array(values.shape) / 2) / 1e3
    brain = _brain(np.nan_to_num(values), TO_METRES @ affine)
    return Volume(affine, frame, to_scanner, brain, lambda: _read(path, kind, zipped)[0])


def _header(kind: Any, head: bytes) -> Any:
    """Parse only the fixed fields: extensions and footers, where names are kept, are not read."""
    size = kind.header_class.template_dtype.itemsize
    if kind is not nibabel.MGHImage:
        return kind.header_class(head[:size], check=False)
    if not struct.unpack_from(">h", head, 28)[0]:
        raise _unplaced()
    return kind.header_class(head[:90].ljust(size, b"\0"), check=False)


def _unplaced() -> InputError:
    return InputError(
        "A volume's header does not say where its voxels lie, so left cannot be told from right. "
        "Export it again with its orientation (sform or qform)."
    )


def _placement(header: Any) -> tuple[Floats, str]:
    affine, frame = np.array(header.get_best_affine(), dtype=float), "scanner"
    if isinstance(header, nibabel.Nifti1Header):
        code = int(header["sform_code"]) or int(header["qform_code"])
        if not code:
            raise _unplaced()
        frame = "mni" if code == 4 else "scanner"
        affine[:3] *= {1: 1e3, 3: 1e-3}.get(int(header["xyzt_units"]) % 8, 1)
    if not np.isfinite(affine).all() or abs(np.linalg.det(affine)) < 1e-4:
        raise _unplaced()
    return affine, frame


def _brain(values: Floats, affine: Floats) -> Segmentation | None:
    filled = values > 0
    if not filled.any():
        raise InputError("A volume holds only zeros. Export it again.")
    box = ndimage.find_objects(filled.astype(np.uint8))[0]
    affine = affine @ nibabel.affines.from_matvec(np.eye(3), [side.start for side in box])
    values, filled = values[box], filled[box]
    if are_labels(values, filled):
        found = _named(np.where(filled, np.rint(values), 0).astype(np.int32), affine)
        if len(found.names) > 1:
            return found
    if _litres(filled, affine) > _BRAIN_LITRES[1]:
        return None
    return Segmentation(filled.astype(np.uint8), affine)


def _litres(mask: Bools, affine: Floats) -> float:
    return float(np.count_nonzero(mask) * np.prod(voxel_sizes(affine)) * 1e3)


def is_whole_brain(brain: Segmentation) -> bool:
    return _BRAIN_LITRES[0] <= _litres(brain.labels > 0, brain.affine) <= _BRAIN_LITRES[1]


def are_labels(values: Floats, filled: Bools) -> bool:
    """Whether the values are labels: whole numbers that mostly equal their neighbours."""
    inside = values[filled].astype(float)
    if inside.max() >= 2**31 or np.abs(inside - np.rint(inside)).max() > 1e-3:
        return False
    return bool(np.mean((values[1:] == values[:-1])[filled[1:]]) > _LABEL_UNIFORMITY)


@cache
def _freesurfer_names() -> dict[int, str]:
    return {int(number): name for name, number in mne.read_freesurfer_lut()[0].items()}


def _named(labels: Ints, affine: Floats) -> Segmentation:
    """Name the labels if their numbering is FreeSurfer's; any other keeps its numbers."""
    numbers = set(np.unique(labels).tolist()) - {0}
    # An atlas numbered 1, 2, 3… has the first numbers too, but also the second, which are unused.
    if len(numbers & {10, 17, 49, 53}) < 3 or len(numbers & {21, 22, 33, 35, 37, 38}) > 1:
        return Segmentation(labels, affine, {number: f"label {number}" for number in numbers})
    labels[np.isin(labels, _OUTSIDE_BRAIN)] = 0
    table = _freesurfer_names()
    names = {n: table.get(n, f"label {n}") for n in numbers - set(_OUTSIDE_BRAIN)}
    cortex = [n for n, name in names.items() if n in (3, 42) or name.startswith("ctx")]
    found = Segmentation(labels, affine, names, (*cortex, *_DEEP), _DEEP)
    _check_sides(found)
    return found


def _check_sides(found: Segmentation) -> None:
    """Refuse a segmentation whose left thalamus and hippocampus lie on the right."""
    left, right = (np.argwhere(np.isin(found.labels, side)) for side in ((10, 17), (49, 53)))
    if (found.affine[:3, :3] @ (right.mean(axis=0) - left.mean(axis=0)))[0] < 0:
        raise InputError(
            "The segmentation's left structures lie on the right, so its header is mirrored. "
            "Convert it again from FreeSurfer's own file."
        )
