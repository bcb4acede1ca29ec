"""Files that arrive without a subject: what they are, whose they are, and what they become."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydicom import Dataset
from pydicom.pixels import pixel_array

from farfield._errors import InputError
from farfield.io._archive import read_head
from farfield.io._decoding import decoding
from farfield.io._open import open_recording
from farfield.io.dicom._datasets import is_dicom, read_dataset
from farfield.io.dicom._mr import MR_CLASSES, read_series, require_decodable
from farfield.io.dicom._waveform_copy import EEG_CLASSES, bare_copy, encoded
from farfield.io.uploads._identity import Identity, dicom_identity, recording_identity

Kind = Literal["recording", "anatomy"]


@dataclass(frozen=True)
class Examined:
    kind: Kind
    item_key: str
    part_key: str
    identity: Identity


def examine(path: Path, sha256: str, cache: Path) -> Examined:
    """Tell what a file is and whose, or refuse it while its sender can still be told."""
    if is_dicom(read_head(path)):
        return examine_dicom(path, cache)
    with decoding("recording"):
        if open_recording(path, {}, cache).format == "dicom":
            raise InputError("Send a DICOM object to the inbox as it is, not zipped or gzipped.")
        return Examined("recording", sha256, sha256, recording_identity(path, cache))


def examine_dicom(path: Path, cache: Path) -> Examined:
    with decoding("DICOM object"):
        dataset = read_dataset(path)
        if dataset.get("SOPClassUID") not in (*MR_CLASSES, *EEG_CLASSES):
            raise InputError("The object is neither an MR image nor a scalp EEG.")
        if not (dataset.get("SOPInstanceUID") and dataset.get("SeriesInstanceUID")):
            raise InputError("The object lacks its instance or series UID. Export it again.")
        if dataset.SOPClassUID in MR_CLASSES:
            return _image(dataset)
        # With the content, so that a sender who reuses a UID loses nothing.
        content = hashlib.sha256(encoded(bare_copy(dataset))).hexdigest()
        key = _key(dataset.get("PatientID"), dataset.SOPInstanceUID, content)
        examined = Examined("recording", key, key, dicom_identity(dataset))
    del dataset
    open_recording(path, {}, cache)
    return examined


def _image(dataset: Dataset) -> Examined:
    """Examine one MR image, whose item is its series."""
    require_decodable(dataset.file_meta.TransferSyntaxUID)
    # A damaged image that was kept would make its sound repeat look like a duplicate.
    pixel_array(dataset)
    series = _key(dataset.get("PatientID"), dataset.SeriesInstanceUID)
    image = _key(dataset.SOPInstanceUID, dataset.get("ImagePositionPatient"))
    return Examined("anatomy", series, image, dicom_identity(dataset))


def _key(*values: object) -> str:
    return hashlib.sha256(repr([str(value or "") for value in values]).encode()).hexdigest()


def convert(kind: Kind, paths: Sequence[Path], target: Path) -> bool:
    """Write what arrived by DICOM without its identity. False for a file to keep as it came."""
    if kind == "anatomy":
        read_series(paths).write_nifti(target)
    elif is_dicom(read_head(paths[0])):
        target.write_bytes(encoded(bare_copy(read_dataset(paths[0]))))
    return target.exists()
