"""Source maps as NIfTI volumes and GIFTI surfaces."""

import base64
import gzip
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage, GiftiMetaData
from numpy.typing import NDArray
from scipy.spatial import KDTree

from farfield._types import Floats
from farfield.forward._head import SourceSpace
from farfield.forward._setup import Forward
from farfield.io.anatomy._parts import Mesh

_XFORM_CODES = {"scanner": 1, "mni": 4}
_ALIGNED = 2
"""NIfTI's code for a frame that is another file's. With code 0, viewers ignore the affine."""
_STRUCTURES = {"lh": "CortexLeft", "rh": "CortexRight"}


def write_map(stem: Path, forward: Forward, values: Floats, frame: str) -> list[Path]:
    """Write `values`, (points,) or (maps, points), and return the files.

    Grid points go to `STEM.nii.gz`. Each hemisphere's points go to `STEM.lh.func.gii`, spread over
    the vertices of its whole surface, which is written beside it as `STEM.lh.surf.gii`.
    """
    space, values = forward.space, np.atleast_2d(values)
    fixed = np.zeros(len(space.points), bool) if space.normals is None else space.normals.any(1)
    files: dict[str, nibabel.Nifti1Image | GiftiImage] = {}
    if not fixed.all():
        files["nii.gz"] = _volume(space.points[~fixed], values[:, ~fixed], space.spacing, frame)
    for side, mesh in forward.cortex.items() if fixed.any() else ():
        assert space.normals is not None
        # A sulcus is narrower than the spacing, so a vertex takes a point that faces its own way.
        sources = np.hstack([space.points, space.normals * space.spacing])[fixed]
        vertices = np.hstack([mesh.vertices, mesh.normals() * space.spacing])
        nearest = KDTree(sources).query(vertices, distance_upper_bound=3 * space.spacing)[1]
        spread = np.pad(values[:, fixed], ((0, 0), (0, 1)))[:, nearest]
        spread *= forward.region.within_reach(mesh.vertices)
        files[f"{side}.func.gii"] = _values(spread, side)
        files[f"{side}.surf.gii"] = _surface(mesh, side, frame)
    paths = [stem.with_name(f"{stem.name}.{ending}") for ending in files]
    for path, image in zip(paths, files.values(), strict=True):
        nibabel.save(image, path)
    return paths


def write_volume(stem: Path, space: SourceSpace, values: Floats, frame: str) -> None:
    """Write the values (points,) of a regular grid to `STEM.nii.gz`."""
    image = _volume(space.points, values[None], space.spacing, frame)
    nibabel.save(image, stem.with_name(f"{stem.name}.nii.gz"))


def _volume(points: Floats, values: Floats, spacing: float, frame: str) -> nibabel.Nifti1Image:
    origin = points.min(axis=0)
    index = np.rint((points - origin) / spacing).astype(int)
    data = np.zeros((*(index.max(axis=0) + 1), len(values)), np.float32)
    data[tuple(index.T)] = values.T
    affine = nibabel.affines.from_matvec(np.eye(3) * spacing * 1e3, origin * 1e3)
    return _placed(data[..., 0] if len(values) == 1 else data, affine, frame)


def packed_volume(values: NDArray[Any], affine: Floats, frame: str) -> str:
    """A `.nii.gz` file in base64. `affine` leads from voxel indices to metres."""
    image = _placed(values, np.diag([1e3, 1e3, 1e3, 1]) @ affine, frame)
    return base64.b64encode(gzip.compress(image.to_bytes(), 1, mtime=0)).decode()


def _placed(values: NDArray[Any], affine: Floats, frame: str) -> nibabel.Nifti1Image:
    image = nibabel.Nifti1Image(values, affine)
    image.set_sform(affine, _XFORM_CODES.get(frame, _ALIGNED))
    image.set_qform(affine, _XFORM_CODES.get(frame, _ALIGNED))
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = f"Farfield, research use only. Frame: {frame}"
    return image


def _structure(side: str) -> dict[str, str]:
    return {"AnatomicalStructurePrimary": _STRUCTURES.get(side, "Cortex")}


def _values(values: Floats, side: str) -> GiftiImage:
    arrays = [GiftiDataArray(row.astype(np.float32)) for row in values]
    return GiftiImage(darrays=arrays, meta=GiftiMetaData(_structure(side)))


def _surface(mesh: Mesh, side: str, frame: str) -> GiftiImage:
    code = _XFORM_CODES.get(frame, _ALIGNED)
    points = GiftiDataArray(
        (mesh.vertices * 1e3).astype(np.float32),
        intent="pointset",
        coordsys=GiftiCoordSystem(code, code),
        meta={**_structure(side), "GeometricType": "Anatomical", "Frame": frame},
    )
    triangles = GiftiDataArray(mesh.triangles.astype(np.int32), intent="triangle")
    return GiftiImage(darrays=[points, triangles])
