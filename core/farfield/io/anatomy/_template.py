"""The MNI template, from the files that MNE and nilearn install. Nothing is downloaded."""

import gzip
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import nibabel
import numpy as np
from nibabel.affines import apply_affine

from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.anatomy._image import Image
from farfield.io.anatomy._parts import TO_METRES, Segmentation
from farfield.io.anatomy._surfaces import read_bem, read_gifti

_T1 = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
# The box of the thalamus, basal ganglia, amygdala and hippocampus.
_DEEP_LOW_MM, _DEEP_HIGH_MM = (-36, -42, -28), (36, 24, 26)


def _installed(package: str, name: str) -> Path:
    """Find a package's data file without importing it: nilearn would cost seconds."""
    spec = find_spec(package)
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / name


@cache
def template() -> Anatomy:
    """Load fsaverage's inner skull, scalp and white surface, with ICBM152's deep grey matter."""
    meshes = {
        role: read_bem(_installed("mne", f"data/fsaverage/fsaverage-{name}.fif"))[0].mesh
        for role, name in (("inner_skull", "inner_skull-bem"), ("scalp", "head"))
    }
    for role, side in (("lh", "left"), ("rh", "right")):
        path = _installed("nilearn", f"datasets/data/fsaverage5/white_{side}.gii.gz")
        meshes[role] = read_gifti(gzip.decompress(path.read_bytes()))[0].mesh
    return Anatomy("mni", {"mni": np.eye(4)}, meshes, _deep_grey(), is_template=True)


@cache
def template_image() -> Image:
    """Load ICBM152's T1, of the brain alone."""
    image = nibabel.Nifti1Image.from_filename(_installed("nilearn", _T1))
    return Image(image.get_fdata(dtype=np.float32), TO_METRES @ image.affine)


@cache
def template_brain() -> Segmentation:
    """Load ICBM152's brain mask."""
    image = nibabel.Nifti1Image.from_filename(_installed("nilearn", _T1))
    return Segmentation((np.asarray(image.dataobj) > 0).view(np.uint8), TO_METRES @ image.affine)


def _deep_grey() -> Segmentation:
    name = "datasets/data/mni_icbm152_gm_tal_nlin_sym_09a_converted.nii.gz"
    image = nibabel.Nifti1Image.from_filename(_installed("nilearn", name))
    corners = apply_affine(np.linalg.inv(image.affine), [_DEEP_LOW_MM, _DEEP_HIGH_MM])
    box = image.slicer[tuple(slice(*ends) for ends in np.sort(corners.astype(int).T))]
    grey = box.get_fdata()
    return Segmentation((grey > grey.max() / 2).astype(np.uint8), TO_METRES @ box.affine, deep=(1,))
