"""A small made-up head, saved in the formats that users have."""

import gzip
import zipfile

import nibabel
import numpy as np
from nibabel.affines import apply_affine
from nibabel.gifti import GiftiCoordSystem, GiftiDataArray, GiftiImage

from farfield.io.anatomy._template import template

C_RAS = np.array([6.0, 21.0, -14.0])
"""Scanner RAS is surface RAS plus this, in millimetres."""
AFFINE = nibabel.affines.from_matvec(
    4.0 * np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]]), C_RAS + np.array([128, -128, 128])
)
LEFT_HIPPOCAMPUS = np.array([-28.0, -20.0, -16.0])
TALAIRACH = b"""MNI Transform File
% made for Jane Doe

Transform_Type = Linear;
Linear_Transform =
1.1 0 0 -6
0 1.0 0.1 -20
0 -0.1 1.0 15;
"""


def labels():
    """An ellipsoid around the template's cortex, with FreeSurfer's numbers."""
    at = apply_affine(AFFINE, np.moveaxis(np.indices((64, 64, 64)), 0, -1)) - C_RAS
    level = np.linalg.norm((at - (0, -18, 10)) / (74, 96, 76), axis=-1)
    found = np.where(at[..., 0] < 0, 2, 41) * (level < 1)
    for left, right, centre in (17, 53, LEFT_HIPPOCAMPUS), (10, 49, np.array([-12, -16, 8])):
        found[np.linalg.norm(at - centre, axis=-1) < 9] = left
        found[np.linalg.norm(at - centre * (-1, 1, 1), axis=-1) < 9] = right
    return found.astype(np.int32)


def mgz(values=None):
    return gzip.compress(
        nibabel.MGHImage(labels() if values is None else values, AFFINE).to_bytes()
    )


def nifti(values, affine=AFFINE, code=1):
    image = nibabel.Nifti1Image(values, affine)
    image.set_sform(affine, code)
    image.header["descrip"] = "Jane Doe"
    return image.to_bytes()


def freesurfer(role, folder, footer=True, shift=0):
    mesh = template().meshes[role]
    info = {"head": [2, 0, 20], "valid": "1", "filename": "/Jane Doe/T1.mgz", "cras": C_RAS}
    info |= {"volume": [256] * 3, "voxelsize": [1] * 3}
    info |= {"xras": [-1, 0, 0], "yras": [0, 0, -1], "zras": [0, 1, 0]}
    nibabel.freesurfer.write_geometry(
        folder / "mesh",
        mesh.vertices * 1e3 + shift,
        mesh.triangles,
        "Jane Doe",
        (footer and info) or None,
    )
    return (folder / "mesh").read_bytes()


def gifti(role, shift=0, space=0, **meta):
    mesh = template().meshes[role]
    points = (mesh.vertices * 1e3 + shift).astype(np.float32)
    arrays = [
        GiftiDataArray(points, "pointset", coordsys=GiftiCoordSystem(space), meta=meta),
        GiftiDataArray(mesh.triangles.astype(np.int32), "triangle"),
    ]
    return GiftiImage(darrays=arrays).to_bytes()


def subject(folder, root="Jane Doe/"):
    files = {
        "mri/aparc+aseg.mgz": mgz(),
        "mri/wm.mgz": b"never read",
        "mri/transforms/talairach.xfm": TALAIRACH,
        "surf/lh.white": freesurfer("lh", folder),
        "surf/rh.white": freesurfer("rh", folder),
        "surf/lh.inflated": b"\xff\xff\xfe never read",
        "bem/watershed/Jane_inner_skull_surface": freesurfer("inner_skull", folder),
        "scripts/recon-all.log": b"Jane Doe",
    }
    return {root + name: content for name, content in files.items()}


def saved(folder, content):
    """An upload without an extension: these bytes, or a zip of these members."""
    path = folder / f"upload{len(list(folder.iterdir()))}"
    if isinstance(content, bytes):
        path.write_bytes(content)
        return path
    with zipfile.ZipFile(path, "w") as archive:
        for name, member in content.items():
            archive.writestr(name, member)
    return path
