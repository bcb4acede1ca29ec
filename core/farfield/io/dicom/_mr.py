"""A DICOM MR series as one volume in the scanner's RAS frame."""

import gzip
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.typing import NDArray
from pydicom import Dataset, uid
from pydicom.pixels import pixel_array

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io._archive import write_once
from farfield.io._decoding import decoding
from farfield.io.dicom._datasets import can_decode, read_dataset
from farfield.io.dicom._mr_slices import Slice, slices_of, stack

MR_CLASSES = (
    uid.MRImageStorage,
    uid.EnhancedMRImageStorage,
    uid.LegacyConvertedEnhancedMRImageStorage,
)
_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class MrSeries:
    values: NDArray[Any]
    """By column, row and slice, as stored: nothing is flipped."""
    affine: Floats
    """From voxel indices to scanner RAS, in millimetres."""
    headers: tuple[Dataset, ...]
    """One for each file, in the order of the slices. They hold identity."""

    def write_nifti(self, path: Path) -> Path:
        """Write voxels and affine alone, gzipped. One series always gives the same bytes."""
        image = nibabel.Nifti1Image(self.values, self.affine)
        image.set_sform(self.affine, "scanner")
        image.header.set_xyzt_units("mm")
        return write_once(path, [gzip.compress(image.to_bytes(), 1, mtime=0)])


def read_series(paths: Sequence[Path]) -> MrSeries:
    """Read the one MR series among these files, whatever their order."""
    with decoding("DICOM series"):
        files, headers = zip(*_images(paths), strict=True)
        ordered, affine = stack([each for k, h in enumerate(headers) for each in slices_of(h, k)])
        values = _voxels(files, ordered)
    in_order = dict.fromkeys(each.instance for each in ordered)
    return MrSeries(values, _LPS_TO_RAS @ affine, tuple(headers[k] for k in in_order))


def _images(paths: Sequence[Path]) -> list[tuple[Path, Dataset]]:
    """Keep the MR images among the files, which must be one decodable series.

    An export also holds a DICOMDIR and reports, and may hold one image twice.
    """
    images = {}
    for path in paths:
        header = read_dataset(path, pixels=False)
        if header.get("SOPClassUID") in MR_CLASSES:
            place = str(header.get("ImagePositionPatient"))
            images[header.get("SOPInstanceUID") or path, place] = (path, header)
    if not images:
        raise InputError("The DICOM files hold no MR image. Send an MR series, such as the T1.")
    headers = [header for _, header in images.values()]
    for keyword, what in (
        ("PatientID", "patients"),
        ("SeriesInstanceUID", "series"),
        ("FrameOfReferenceUID", "frames of reference"),
    ):
        if (count := len({header.get(keyword) or "" for header in headers})) > 1:
            raise InputError(f"The images are of {count} {what}. Send one series, such as the T1.")
    for syntax in {header.file_meta.TransferSyntaxUID for header in headers}:
        require_decodable(syntax)
    return list(images.values())


def require_decodable(syntax: uid.UID) -> None:
    if not can_decode(syntax):
        name = "a private method" if syntax.name == syntax else f"'{syntax.name}'"
        raise InputError(
            f"The images are compressed by {name}, which cannot be decoded here. "
            "Export them uncompressed."
        )


def _voxels(files: Sequence[Path], ordered: Sequence[Slice]) -> NDArray[Any]:
    frames = [pixel_array(read_dataset(file)) for file in files]
    is_rescaled = any((each.slope, each.intercept) != (1, 0) for each in ordered)
    kind = np.float32 if is_rescaled else np.result_type(*{pixels.dtype for pixels in frames})
    values = np.empty((*ordered[0].shape, len(ordered)), kind, order="F")
    for k, each in enumerate(ordered):
        pixels = frames[each.instance].reshape(-1, *each.shape[::-1])[each.frame].T
        values[..., k] = pixels * each.slope + each.intercept if is_rescaled else pixels
    return values
