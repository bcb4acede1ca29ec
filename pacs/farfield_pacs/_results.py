"""The list of the DICOM objects that were made of a workflow."""

from typing import Literal

from farfield._types import Answer


class DicomObject(Answer):
    artifact: str
    """The name of its copy under the pseudonym."""
    type: Literal["encapsulated_pdf", "secondary_capture", "segmentation"]
    title: str


class ObjectsResult(Answer):
    objects: list[DicomObject]
    segments: list[str]
    """The sources whose confidence regions the Segmentation holds, in its order."""
    no_segmentation: str | None
    """Why there is no Segmentation."""
    warnings: list[str]
