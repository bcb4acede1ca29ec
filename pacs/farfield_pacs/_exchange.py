"""What the service gives a job that works with a PACS.

A link holds the patient's identity, UIDs included. None of it may enter a result, an artifact or
the message of an error.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from pydantic import BaseModel

from farfield._errors import InputError

Record = dict[str, str]
"""Attributes by DICOM keyword. One that the PACS lacks is empty."""


class SourceImage(BaseModel):
    class_uid: str
    instance_uid: str
    frame: int | None
    """Its number within a multi-frame instance."""


class Images(BaseModel):
    """A retrieved MR series, without its pixels."""

    sha256: str
    """Of the anatomy that was made of it."""
    columns: int
    rows: int
    slices: list[SourceImage]
    affine_mm: list[list[float]]
    """From column, row and slice to the scanner's RAS."""
    frame_of_reference_uid: str
    patient_name: str


class Link(BaseModel):
    study: Record
    series_uid: str | None
    images: Images | None


class Archive(Protocol):
    """A connection to a PACS. Its instances are pydicom's datasets."""

    def study(self, uid: str) -> list[Record]: ...

    def series(self, study_uid: str) -> list[Record]: ...

    def store(self, instance: Any) -> str | None: ...

    def fetch(
        self,
        study_uid: str,
        series_uid: str,
        formats: Mapping[str, Iterable[str]],
        folder: Path,
        inspect: Callable[[Any], None],
    ) -> list[Path]: ...


@dataclass(frozen=True, repr=False)
class Exchange:
    subject_id: str
    label: str
    link: Link | None
    archive: Archive | None
    is_links_archive: bool
    """The identity may go to no other."""


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_same_patient(linked: Record, other: Any) -> bool:
    """Whether `other`, a record or a dataset, is of the linked patient.

    An issuer counts only where both state one.
    """
    issuers = {linked["IssuerOfPatientID"], str(other.get("IssuerOfPatientID") or "").strip()}
    same_id = linked["PatientID"] == str(other.get("PatientID") or "").strip()
    return same_id and len(issuers - {""}) < 2


def confirm(link: Link, archive: Archive) -> Record:
    """Return the linked study as the PACS has it now, or refuse if its patient has changed."""
    found = archive.study(link.study["StudyInstanceUID"])
    if not found:
        raise InputError(
            "The PACS no longer has the linked study, so nothing was transferred. Have an owner "
            "link the subject again."
        )
    if not all(is_same_patient(link.study, study) for study in found):
        raise InputError(
            "The study's patient ID in the PACS differs from the link's, so nothing was "
            "transferred. Have an owner check who the patient is, and link the subject again."
        )
    return found[0]
