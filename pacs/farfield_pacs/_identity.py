"""Whose objects these are: made under the pseudonym, and then addressed to a linked study."""

import json
import re
import uuid
from dataclasses import dataclass
from datetime import datetime

from pydicom import Dataset

from farfield_pacs._exchange import Images, Link, Record

_NAMESPACE = uuid.UUID("b1f3a7de-52c4-4e0b-9a57-6d0c8e2f41a9")
_LABEL_BYTES = 48
_NOT_IN_A_NAME = re.compile(r"[\\^=*?\x00-\x1f\x7f-\x9f]")
_OPTIONAL = ("IssuerOfPatientID", "StudyDescription")


def _derived_uid(*parts: object) -> str:
    """Derive a UID from its parts.

    The same parts always give the same UID, so that a repeated export adds nothing.
    """
    return f"2.25.{uuid.uuid5(_NAMESPACE, json.dumps(parts)).int}"


def clipped(text: str, size: int = 64) -> str:
    """Text that fits one value of `size` bytes."""
    return text.replace("\\", "_").encode()[:size].decode(errors="ignore").strip()


@dataclass(frozen=True)
class Pseudonym:
    """The study of one workflow's results. Its objects depend on nothing that changes."""

    subject_id: str
    label: str
    job_id: str
    finished_at: datetime

    def uid(self, *parts: object) -> str:
        return _derived_uid(self.job_id, *parts)

    @property
    def study(self) -> Record:
        name = clipped(_NOT_IN_A_NAME.sub("_", self.label), _LABEL_BYTES)
        return {
            # A label alone may equal a real patient's ID, or a label in another project.
            "PatientID": f"{name}-FF{uuid.UUID(self.subject_id).hex[:12]}",
            "IssuerOfPatientID": "FARFIELD",
            "PatientName": name,
            "PatientBirthDate": "",
            "PatientSex": "",
            "StudyInstanceUID": self.uid("study"),
            "StudyID": "RESEARCH",
            "StudyDate": f"{self.finished_at:%Y%m%d}",
            "StudyTime": f"{self.finished_at:%H%M%S}",
            "StudyDescription": "RESEARCH RESULT: Farfield",
            "AccessionNumber": "",
            "ReferringPhysicianName": "",
        }


def stand_in(images: Images, part: str | int) -> str:
    """What a pseudonymous Segmentation calls the MR's `series`, its `frame`, or a slice."""
    return _derived_uid(images.sha256, part)


def file_under(instance: Dataset, study: Record) -> None:
    """Set the patient and the study, and the oldest character set that holds all text."""
    for keyword, value in study.items():
        instance.pop(keyword, None)
        if value or keyword not in _OPTIONAL:
            setattr(instance, keyword, value)
    texts = (str(e.value) for e in instance.iterall() if e.VR in ("PN", "SH", "LO", "ST", "LT"))
    is_latin = all(ord(letter) < 256 for text in texts for letter in text)
    instance.SpecificCharacterSet = "ISO_IR 100" if is_latin else "ISO_IR 192"


def address(instance: Dataset, link: Link) -> bool:
    """Move a pseudonymous object into the linked study, under UIDs of its own there.

    False for a Segmentation that was made on another series than the link's.
    """
    place: list[object] = [link.study["PatientID"], link.study["StudyInstanceUID"]]
    if instance.Modality == "SEG":
        if not _refer_to_images(instance, link):
            return False
        place.append(link.series_uid)
    instance.SeriesInstanceUID = _derived_uid(instance.SeriesInstanceUID, *place)
    instance.SOPInstanceUID = _derived_uid(instance.SOPInstanceUID, *place)
    instance.file_meta.MediaStorageSOPInstanceUID = instance.SOPInstanceUID
    file_under(instance, link.study | {"PatientName": _full_name(link)})
    return True


def _full_name(link: Link) -> str:
    """Return the patient's name in its fullest spelling.

    A PACS that answers queries in Latin-1 drops other letters, which its images still have.
    """
    answered, written = link.study["PatientName"], link.images.patient_name if link.images else ""
    return (
        written if written.encode("latin-1", "ignore").decode("latin-1") == answered else answered
    )


def _refer_to_images(segmentation: Dataset, link: Link) -> bool:
    images, (series,) = link.images, segmentation.ReferencedSeriesSequence
    if images is None or series.SeriesInstanceUID != stand_in(images, "series"):
        return False
    segmentation.FrameOfReferenceUID = images.frame_of_reference_uid
    series.SeriesInstanceUID = link.series_uid
    slices = {stand_in(images, k): one for k, one in enumerate(images.slices)}
    framed = list(segmentation.SourceImageSequence)
    for frame in segmentation.PerFrameFunctionalGroupsSequence:
        framed += frame.DerivationImageSequence[0].SourceImageSequence
    for reference in framed:
        if number := slices[reference.ReferencedSOPInstanceUID].frame:
            reference.ReferencedFrameNumber = number
    for reference in (*framed, *series.ReferencedInstanceSequence):
        source = slices[reference.ReferencedSOPInstanceUID]
        reference.ReferencedSOPClassUID = source.class_uid
        reference.ReferencedSOPInstanceUID = source.instance_uid
    once = {one.ReferencedSOPInstanceUID: one for one in series.ReferencedInstanceSequence}
    series.ReferencedInstanceSequence = list(once.values())
    return True
