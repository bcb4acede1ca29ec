"""The `coverage` job: where an implantation can locate a source, from its coordinates alone."""

from pathlib import Path

import nibabel
import numpy as np

from farfield._types import Floats, Given
from farfield.forward._setup import Forward
from farfield.localization._export_maps import write_map
from farfield.report._coverage import render_coverage
from farfield.results._coverage import CoverageResult
from farfield.workflows._coverage import CoverageParams, check_coverage, map_coverage
from farfield_jobs._context import Context
from farfield_jobs._kind import AnatomyId, ElectrodesId, JobKind


class CoverageInputs(Given):
    electrodes: ElectrodesId
    anatomy: AnatomyId | None = None
    """Bounds the map by the skull, and names the structures."""


def _write(stem: Path, forward: Forward, errors: Floats, frame: str) -> None:
    """Write a map in millimetres. What is not mapped becomes NaN, for 0 would read as no error."""
    (path,) = write_map(stem, forward, errors * 1e3, frame)
    image = nibabel.Nifti1Image.from_filename(path)
    values = image.get_fdata(dtype=np.float32)
    values = np.where(values > 0, values, np.nan)
    nibabel.save(nibabel.Nifti1Image(values, image.affine, image.header), path)


def _check(context: Context, params: CoverageParams) -> None:
    check_coverage(context.contacts(), context.anatomy_if_any(), params)


def _run(context: Context, params: CoverageParams) -> CoverageResult:
    found = map_coverage(
        context.contacts(), context.anatomy_if_any(), context.cache, params, context.progress
    )
    result, maps = found.result, found.maps
    for name, values in zip(("error-mm", "error-mm-proposed"), maps.errors, strict=False):
        _write(context.artifact(name), found.forward, values, result.frame)
    context.progress(0.8, "writing the report")
    page = render_coverage(result, maps, params.model_dump(mode="json"), context.provenance)
    context.artifact("report.html").write_text(page, encoding="utf-8")
    return result


KIND = JobKind(
    name="coverage",
    summary="Map the localization error to expect from an implantation, and from more shafts.",
    inputs=CoverageInputs,
    params=CoverageParams,
    result=CoverageResult,
    run=_run,
    check=_check,
    example={
        "inputs": {"electrodes": "<electrodes id>"},
        "params": {"proposed_shafts": [{"target_mm": [-25, -60, 10], "entry_mm": [-60, -62, 12]}]},
    },
)
