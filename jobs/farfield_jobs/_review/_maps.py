"""A source's map as one volume, whether it was stored on a grid, on the cortex or on both."""

import gzip
from dataclasses import dataclass

import numpy as np
from nibabel import Nifti1Image
from nibabel.affines import apply_affine, from_matvec
from nibabel.gifti import GiftiImage
from scipy import ndimage

from farfield._errors import InputError
from farfield._types import Floats
from farfield.localization._export_maps import packed_volume
from farfield.localization._locator import GOF_REGION, SLORETA_REGION
from farfield_jobs._context import StoredJob
from farfield_jobs._review._parts import Parts
from farfield_jobs._review._shapes import SourceMap

_VOXEL = 0.002
_DIRECTIONS = 400


@dataclass(frozen=True)
class PointMap:
    job: StoredJob
    """The localization that wrote it."""
    points: Floats
    values: Floats

    def rim(self) -> Floats:
        """The farthest points that have a value, in many directions."""
        inside = self.points[self.values > 0]
        directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, 3))
        return inside[np.unique([np.argmax(inside @ one) for one in directions])]


def _on_grid(raw: bytes, spacing: float | None) -> tuple[Floats, Floats]:
    image = Nifti1Image.from_bytes(gzip.decompress(raw))
    step = spacing * 1e3 / image.affine[0, 0] if spacing else 1
    index = np.mgrid[tuple(slice(0, size - 1 + 1e-6, step) for size in image.shape)].reshape(3, -1)
    values = ndimage.map_coordinates(image.get_fdata(), index, order=1)
    return apply_affine(image.affine, index.T) / 1e3, values


def read_map(parts: Parts, name: str, spacing: float | None = None) -> PointMap:
    """Read a stored map.

    With `spacing`, a grid is interpolated to that.
    """
    stem = f"map-{name}."
    for job in parts.steps.values():
        files = {n.removeprefix(stem): p for n, p in job.artifacts.items() if n.startswith(stem)}
        found = [_on_grid(files["nii.gz"].read_bytes(), spacing)] if "nii.gz" in files else []
        for side in (n.removesuffix(".func.gii") for n in files if n.endswith(".func.gii")):
            surface, values = (
                GiftiImage.from_bytes(files[f"{side}.{part}.gii"].read_bytes()).darrays[0].data
                for part in ("surf", "func")
            )
            found.append((surface / 1e3, values))
        if found:
            points, values = (np.concatenate(column) for column in zip(*found, strict=True))
            return PointMap(job, points, values)
    raise InputError(f"The job has no map of a source named {name[:40]!r}. Its result lists them.")


def source_map(parts: Parts, name: str) -> SourceMap:
    found = read_map(parts, name, _VOXEL)
    assert found.job.result is not None
    is_sloreta = found.job.params.get("method") == "sloreta"
    least, shares = SLORETA_REGION if is_sloreta else GOF_REGION, found.values / found.values.max()
    points, shares = found.points[shares >= least], shares[shares >= least]
    origin = points.min(axis=0) - _VOXEL
    index = np.rint((points - origin) / _VOXEL).astype(int)
    volume = np.zeros(index.max(axis=0) + 2, np.float32)
    np.maximum.at(volume, tuple(index.T), shares)
    frame = found.job.result["frame"]
    return SourceMap(
        frame=frame,
        measure="sloreta" if is_sloreta else "gof",
        least=least,
        nifti=packed_volume(volume, from_matvec(np.eye(3) * _VOXEL, origin), frame),
    )
