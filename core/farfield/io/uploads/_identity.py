"""Whose data a file's header says it is. Only the inbox asks, so that a person can attach it."""

from pathlib import Path

import mne
from pydantic import field_validator
from pydicom import Dataset

from farfield._types import Answer
from farfield.io._archive import Archive, as_fif, gunzipped, is_zip, read_head
from farfield.io._decoding import decoding
from farfield.io._names import tidy
from farfield.io._text import decode_fields
from farfield.io.recordings._edf_header import is_edf
from farfield.io.recordings._fif_tags import is_fif

_LONGEST = 500


class Identity(Answer):
    """As the sender wrote it. What it left out is null."""

    patient_id: str | None = None
    patient_name: str | None = None
    birth_date: str | None = None
    date: str | None = None
    """Of the study or the recording."""
    description: str | None = None
    file_name: str | None = None

    @field_validator("*", mode="before")
    @classmethod
    def _as_text(cls, value: object) -> str | None:
        return None if value is None else tidy(str(value)[:_LONGEST]) or None


def dicom_identity(dataset: Dataset) -> Identity:
    return Identity(
        patient_id=dataset.get("PatientID"),
        patient_name=dataset.get("PatientName"),
        birth_date=dataset.get("PatientBirthDate"),
        date=dataset.get("StudyDate"),
        description=dataset.get("SeriesDescription") or dataset.get("StudyDescription"),
    )


def recording_identity(path: Path, cache: Path) -> Identity:
    """Read the identity in an EDF or FIF header, or in that of the first such file in a zip."""
    path = gunzipped(path, cache)
    if is_zip(read_head(path)):
        archive = Archive(path, cache)
        members = [m for m, head in archive.heads.items() if is_edf(head) or is_fif(head)]
        path = archive.unpack(members[0]) if members else path
    head = read_head(path)
    if is_fif(head):
        return _fif_identity(as_fif(path, cache))
    return _edf_identity(head) if is_edf(head) else Identity()


def _edf_identity(head: bytes) -> Identity:
    patient, date = decode_fields([head[8:88], head[168:176]], None)
    fields = patient.split()
    # EDF+ has a code, the sex, the birth date and the name, with X for the unknown.
    if len(fields) < 4 or fields[1] not in ("F", "M", "X"):
        return Identity(patient_name=patient, date=date)
    code, _, born, name = (None if field == "X" else field for field in fields[:4])
    return Identity(patient_id=code, patient_name=name, birth_date=born, date=date)


def _fif_identity(path: Path) -> Identity:
    with decoding("FIF header"):
        info = mne.io.read_info(path)
    subject = info["subject_info"] or {}
    return Identity(
        patient_id=subject.get("his_id"),
        patient_name=" ".join(subject.get(part, "") for part in ("first_name", "last_name")),
        birth_date=subject.get("birthday"),
        date=info["meas_date"],
        description=info["description"],
    )
