"""Where the slices of an MR series lie, in DICOM's LPS millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydicom import Dataset

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io import _limits
from farfield.io.dicom._datasets import first_item, number_of, values_of

# Along each axis, as for a NIfTI volume.
_FEWEST_SLICES = 8
# Two slices nearer than this are duplicates.
_SAME_PLACE_MM = 0.02
# Headers round positions, by up to this share of the distance between slices.
_SLACK = 0.15
_ONE_VOLUME = "Export one 3D volume, such as the T1"


@dataclass(frozen=True)
class Slice:
    instance: int
    """Which of the series' files holds it."""
    frame: int
    shape: tuple[int, int]
    """Columns, then rows."""
    corner: Floats
    """The centre of its first pixel."""
    steps: Floats
    """(2, 3): to the next column, and to the next row."""
    slope: float
    intercept: float
    echo_ms: float


def slices_of(header: Dataset, instance: int) -> list[Slice]:
    """List the slices of a classic or enhanced MR image, which is file number `instance`."""
    if kinds := {"LOCALIZER", "MOSAIC"} & set(values_of(header, "ImageType")):
        raise InputError(f"The series holds a {min(kinds).lower()} image. {_ONE_VOLUME}.")
    if number_of(header, "SamplesPerPixel", 1) != 1:
        raise InputError(f"The series holds colour images. {_ONE_VOLUME}.")
    frames = header.get("PerFrameFunctionalGroupsSequence") or [Dataset()]
    if number_of(header, "NumberOfFrames", 1) != len(frames):
        raise _unplaced()
    return [_slice(header, groups, instance, frame) for frame, groups in enumerate(frames)]


def _slice(header: Dataset, groups: Dataset, instance: int, frame: int) -> Slice:
    shared = first_item(header, "SharedFunctionalGroupsSequence")

    def source(macro: str) -> Dataset:
        """An enhanced image states a fact for each frame or for all; a classic one at the top."""
        return first_item(groups, macro) or first_item(shared, macro) or header

    corner = _vector(source("PlanePositionSequence"), "ImagePositionPatient", 3)
    axes = _vector(source("PlaneOrientationSequence"), "ImageOrientationPatient", 6).reshape(2, 3)
    between_rows, between_columns = _vector(source("PixelMeasuresSequence"), "PixelSpacing", 2)
    is_square = np.allclose(axes @ axes.T, np.eye(2), atol=0.01)
    if not is_square or min(between_rows, between_columns) <= 0:
        raise _unplaced()
    rescale = source("PixelValueTransformationSequence")
    return Slice(
        instance,
        frame,
        (int(header.Columns), int(header.Rows)),
        corner,
        axes * [[between_columns], [between_rows]],
        number_of(rescale, "RescaleSlope", 1) or 1,
        number_of(rescale, "RescaleIntercept", 0),
        number_of(source("MREchoSequence"), "EffectiveEchoTime", number_of(header, "EchoTime", 0)),
    )


def _vector(dataset: Dataset, keyword: str, length: int) -> Floats:
    vector = np.array(values_of(dataset, keyword), float)
    if len(vector) != length or not np.isfinite(vector).all():
        raise _unplaced()
    return vector


def _unplaced() -> InputError:
    return InputError(
        "An image's header lacks a valid position, orientation or pixel spacing, so left cannot be "
        "told from right. Export the series again, with its geometry."
    )


def stack(slices: Sequence[Slice]) -> tuple[list[Slice], Floats]:
    """Sort slices along their normal, and compute the affine from column, row and slice."""
    _require_alike(slices)
    first = slices[0]
    normal = np.cross(*first.steps)
    normal /= np.linalg.norm(normal)
    ordered = sorted(slices, key=lambda each: float(each.corner @ normal))
    corners = np.array([each.corner for each in ordered])
    _require_whole(np.diff(corners @ normal))
    if min(len(slices), *first.shape) < _FEWEST_SLICES:
        raise InputError(
            f"The series has {len(slices)} slices of {first.shape[0]} by {first.shape[1]} pixels, "
            "too few for a volume. Zip all the files of one 3D series, such as the T1."
        )
    # Not along the normal: a tilted stack is a sheared volume.
    step = (corners[-1] - corners[0]) / (len(corners) - 1)
    even = corners[0] + np.outer(np.arange(len(corners)), step)
    if np.linalg.norm(corners - even, axis=1).max() > _SLACK * np.linalg.norm(step):
        raise InputError(f"The series' slices are not evenly spaced. {_ONE_VOLUME}.")
    affine = np.eye(4)
    affine[:3] = np.column_stack([*ordered[0].steps, step, corners[0]])
    return ordered, affine


def _require_alike(slices: Sequence[Slice]) -> None:
    columns, rows = slices[0].shape
    _limits.VOXELS.check(columns * rows * len(slices), "The series has", "Export a coarser one")
    if len(echoes := {round(each.echo_ms, 1) for each in slices}) > 1:
        raise InputError(f"The series holds {len(echoes)} echoes. Export one of them alone.")
    steps = np.array([each.steps for each in slices])
    # No far corner may lie a quarter of a pixel from where the first slice's axes put it.
    drift = np.abs(steps - steps[0]).max() * max(columns, rows)
    if len({each.shape for each in slices}) > 1 or drift > 0.25 * np.abs(steps[0]).max():
        raise InputError(
            "The series' images differ in orientation or size, as a localizer's do. "
            f"{_ONE_VOLUME}, without its reference image."
        )


def _require_whole(gaps: Floats) -> None:
    """Refuse duplicate and missing slices, judged from the gaps between them in millimetres."""
    if repeated := int((gaps < _SAME_PLACE_MM).sum()):
        raise InputError(
            f"The series has duplicate slices: {repeated} lie where another does, as with several "
            f"time points, or magnitude and phase. {_ONE_VOLUME}."
        )
    if not len(gaps):
        return
    usual = np.median(gaps[gaps < 1.5 * gaps.min()])
    counts = gaps / usual
    missing = int(np.rint(counts).sum()) - len(gaps)
    if missing and np.abs(counts - np.rint(counts)).max() < 2 * _SLACK:
        raise InputError(
            f"The series has missing slices: {missing} of {len(gaps) + 1 + missing}. "
            "Send all of its images."
        )
