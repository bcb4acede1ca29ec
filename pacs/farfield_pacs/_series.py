"""Fetch the linked MR series, and note what a Segmentation will need to refer to it."""

import tempfile
from functools import partial
from pathlib import Path

from pydicom import Dataset

from farfield._errors import InputError
from farfield._types import Progress
from farfield.io.dicom._datasets import image_syntaxes
from farfield.io.dicom._mr import MR_CLASSES, MrSeries, read_series
from farfield.io.dicom._mr_slices import slices_of, stack
from farfield_pacs._exchange import (
    Archive,
    Images,
    Link,
    SourceImage,
    confirm,
    digest,
    is_same_patient,
)


def retrieve(link: Link, archive: Archive, target: Path, progress: Progress) -> Images:
    """Write the series to `target` as a NIfTI file that holds no identity."""
    study_uid = confirm(link, archive)["StudyInstanceUID"]
    listed = {one["SeriesInstanceUID"]: one for one in archive.series(study_uid)}
    if link.series_uid not in listed:
        raise InputError("The PACS no longer has the linked series. Have an owner link another.")
    count = listed[link.series_uid]["NumberOfSeriesRelatedInstances"]
    progress(0.1, "retrieving the series")
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        formats = {str(kind): image_syntaxes() for kind in MR_CLASSES}
        paths = archive.fetch(
            study_uid, link.series_uid, formats, Path(folder), partial(_require_linked, link)
        )
        # Without its first or last slices, a volume would look whole.
        if count.isdecimal() and len(paths) < int(count):
            raise InputError(
                f"The PACS sent {len(paths)} of the series' {count} images. Try again."
            )
        progress(0.7, "converting the series")
        series = read_series(paths)
    return Images(
        sha256=digest(series.write_nifti(target)),
        columns=series.values.shape[0],
        rows=series.values.shape[1],
        slices=_source_images(series),
        affine_mm=series.affine.tolist(),
        frame_of_reference_uid=series.headers[0].get("FrameOfReferenceUID") or "",
        patient_name=str(series.headers[0].get("PatientName") or ""),
    )


def _require_linked(link: Link, instance: Dataset) -> None:
    place = (instance.get("StudyInstanceUID"), instance.get("SeriesInstanceUID"))
    if not is_same_patient(link.study, instance):
        stray = "whose patient ID differs from the link's"
    elif place != (link.study["StudyInstanceUID"], link.series_uid):
        stray = "of another study or series"
    else:
        return
    raise InputError(
        f"The PACS sent an image {stray}, so nothing was kept. Have the study checked in the PACS."
    )


def _source_images(series: MrSeries) -> list[SourceImage]:
    headers = series.headers
    ordered, _ = stack([one for k, header in enumerate(headers) for one in slices_of(header, k)])
    return [
        SourceImage(
            class_uid=headers[one.instance].SOPClassUID,
            instance_uid=headers[one.instance].SOPInstanceUID,
            frame=one.frame + 1 if "NumberOfFrames" in headers[one.instance] else None,
        )
        for one in ordered
    ]
