"""Write a workflow's PDF and DICOM objects, under the subject's pseudonym."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydicom import Dataset

from farfield._types import Progress
from farfield.report._parsing import parse_page
from farfield.report._pdf import render_pdf
from farfield.report._plates import key_plates
from farfield.report._source import source_colours
from farfield.results._network import LocatedSource
from farfield_pacs._exchange import Link
from farfield_pacs._identity import Pseudonym
from farfield_pacs._instances import capture, document
from farfield_pacs._placement import Frames, UnplacedError, images_of, to_series_mm
from farfield_pacs._regions import regions_of
from farfield_pacs._results import DicomObject, ObjectsResult
from farfield_pacs._segmentation import segmentation


def write_objects(
    owner: Pseudonym,
    report: str,
    network: Mapping[str, Any],
    *,
    link: Link | None,
    frames: Callable[[], Frames],
    path_of: Callable[[str], Path],
    progress: Progress,
) -> ObjectsResult:
    """Write the report as a PDF, its key figures, and the sources' confidence regions.

    `report` is the workflow's HTML page, and `network` its result. `frames` may open the anatomy,
    so it is called only if there are regions to place. `path_of` says where each file goes.
    """
    result = ObjectsResult(objects=[], segments=[], no_segmentation=None, warnings=[])

    def keep(instance: Dataset, **described: Any) -> None:
        result.objects.append(DicomObject(**described))
        instance.save_as(path_of(result.objects[-1].artifact), enforce_file_format=True)

    title, sections = parse_page(report)
    byline = f"Subject {owner.label} · analysed {owner.finished_at:%Y-%m-%d %H:%M} UTC"
    pdf = render_pdf(title, byline, sections)
    path_of("report.pdf").write_bytes(pdf)
    keep(document(owner, title, pdf), artifact="report.dcm", type="encapsulated_pdf", title=title)
    progress(0.5, "writing the figures")
    for number, plate in enumerate(key_plates(title, sections), 1):
        figure = capture(owner, title, plate, number)
        keep(figure, artifact=f"figure-{number}.dcm", type="secondary_capture", title=plate.title)
    try:
        regions = _segment(owner, network, link, frames, result)
        keep(regions, artifact="segmentation.dcm", type="segmentation", title="Confidence regions")
    except UnplacedError as why:
        result.no_segmentation = str(why)
    return result


def _segment(
    owner: Pseudonym,
    network: Mapping[str, Any],
    link: Link | None,
    frames: Callable[[], Frames],
    result: ObjectsResult,
) -> Dataset:
    """Make the Segmentation, and list in `result` its segments and the sources without one."""
    sources = [LocatedSource.model_validate(source) for source in network.get("sources", [])]
    if not sources:
        raise UnplacedError("The workflow located no source.")
    images = images_of(link)
    transform = to_series_mm(frames(), network["frame"], images)
    regions, result.warnings = regions_of(sources, transform, images)
    if not regions:
        raise UnplacedError("Every source is unreliable or lies outside the MR images.")
    result.segments = [region.name for region in regions]
    return segmentation(owner, images, regions, source_colours(sources))
