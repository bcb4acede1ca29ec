"""What an export and its step take and answer."""

from typing import Literal

from farfield._types import Answer, Given
from farfield_jobs._kind import JobId


class ExportInputs(Given):
    job: JobId
    """A `seeg-network`, `seeg-evoked`, `meg-network` or `scalp-deep-source` workflow."""


class ObjectsParams(Given):
    same_frame: bool = False
    """State that the workflow's scanner frame is that of the linked MR series, where the workflow
    did not use the retrieved anatomy. A wrong statement puts the regions in the wrong place."""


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
