"""Write a workflow's PDF and DICOM objects as artifacts, under the subject's pseudonym."""

from datetime import UTC, datetime
from typing import Any

from pydicom import Dataset

from farfield.report._parsing import parse_page
from farfield.report._pdf import render_pdf
from farfield.report._plates import key_plates
from farfield.report._source import source_colours
from farfield.results._network import LocatedSource
from farfield_jobs._context import Context
from farfield_jobs._pacs._placement import UnplacedError, images_of, to_series_mm
from farfield_jobs._pacs._results import DicomObject, ObjectsParams, ObjectsResult
from farfield_pacs._identity import Pseudonym
from farfield_pacs._instances import capture, document
from farfield_pacs._regions import regions_of
from farfield_pacs._segmentation import segmentation


def write_objects(context: Context, params: ObjectsParams) -> ObjectsResult:
    job, exchange = context.job("job"), context.confided()
    finished_at = datetime.fromisoformat(job.provenance["finished_at"]).astimezone(UTC)
    owner = Pseudonym(exchange.subject_id, exchange.label, job.id, finished_at)
    result = ObjectsResult(objects=[], segments=[], no_segmentation=None, warnings=[])

    def keep(instance: Dataset, **described: Any) -> None:
        result.objects.append(DicomObject(**described))
        instance.save_as(context.artifact(result.objects[-1].artifact), enforce_file_format=True)

    title, sections = parse_page(job.artifacts["report.html"].read_text(encoding="utf-8"))
    byline = f"Subject {owner.label} · analysed {finished_at:%Y-%m-%d %H:%M} UTC"
    pdf = render_pdf(title, byline, sections)
    context.artifact("report.pdf").write_bytes(pdf)
    keep(document(owner, title, pdf), artifact="report.dcm", type="encapsulated_pdf", title=title)
    context.progress(0.5, "writing the figures")
    for number, plate in enumerate(key_plates(title, sections), 1):
        figure = capture(owner, title, plate, number)
        keep(figure, artifact=f"figure-{number}.dcm", type="secondary_capture", title=plate.title)
    try:
        regions = _segment(context, params, owner, result)
        keep(regions, artifact="segmentation.dcm", type="segmentation", title="Confidence regions")
    except UnplacedError as why:
        result.no_segmentation = str(why)
    return result


def _segment(
    context: Context, params: ObjectsParams, owner: Pseudonym, result: ObjectsResult
) -> Dataset:
    """Also enters the segments, and the sources that have none, in `result`."""
    job = context.job("job")
    network = job.result or {}
    sources = [LocatedSource.model_validate(source) for source in network.get("sources", [])]
    if not sources:
        raise UnplacedError("The workflow located no source.")
    images = images_of(context.confided().link)
    transform = to_series_mm(context.of(job), network["frame"], images, params.same_frame)
    regions, result.warnings = regions_of(sources, transform, images)
    if not regions:
        raise UnplacedError("Every source is unreliable or lies outside the MR images.")
    result.segments = [region.name for region in regions]
    return segmentation(owner, images, regions, source_colours(sources))
