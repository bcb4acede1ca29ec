"""Surfaces in FreeSurfer, GIFTI and FIF files, each with the frame that its file states."""

import re
import struct
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from nibabel.gifti import GiftiImage
from scipy.spatial import ConvexHull

from farfield._errors import InputError
from farfield._types import Floats, Ints
from farfield.io import _limits
from farfield.io.anatomy._parts import Mesh

FREESURFER_MAGIC = b"\xff\xff\xfe"
LAYERS = ("inner_skull", "outer_skull", "scalp")
_BEM_ROLES = {
    FIFF.FIFFV_BEM_SURF_ID_BRAIN: "inner_skull",
    FIFF.FIFFV_BEM_SURF_ID_SKULL: "outer_skull",
    FIFF.FIFFV_BEM_SURF_ID_HEAD: "scalp",
}
_CONFORMED_AXES = np.array([[-1.0, 0, 0], [0, 0, 1], [0, -1, 0]])
# In metres. A surface outside this range is in another unit, or is no part of a head.
_NARROWEST, _WIDEST = 0.04, 0.5
_FOLDED = 1.35
"""A cortex has over this many times its convex hull's area; a skull has about as much."""


@dataclass(frozen=True)
class Surface:
    mesh: Mesh
    frame: str
    role: str | None = None
    """`lh`, `rh` or one of `LAYERS`, where the file says."""
    surface_to_scanner: Floats | None = None


def _mesh(vertices: Floats, triangles: Ints) -> Mesh:
    """Check vertices, in metres, and triangles, and make a mesh of them."""
    _limits.SURFACE_VERTICES.check(max(len(vertices), len(triangles) // 3), "A surface has")
    shaped = vertices.shape[1:] == triangles.shape[1:] == (3,) and len(triangles) >= 4
    linked = shaped and triangles.min() >= 0 and triangles.max() < len(vertices)
    if not linked or not np.isfinite(vertices).all():
        raise InputError("A surface's vertices or triangles are damaged. Export it again.")
    width = np.ptp(vertices, axis=0).max()
    if not _NARROWEST <= width <= _WIDEST:
        raise InputError(
            f"A surface is {width * 1e3:.3g} mm across, which fits no head. "
            "Export the cortex, skull or scalp in millimetres."
        )
    return Mesh(vertices.astype(float), triangles.astype(np.int64))


def _surface_to_scanner(axes: Floats, centre_mm: Floats) -> Floats:
    """Make the transform from a volume's direction cosines (as columns) and its centre."""
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = axes @ _CONFORMED_AXES.T, centre_mm / 1e3
    if not np.isfinite(affine).all() or abs(abs(np.linalg.det(affine)) - 1) > 0.01:
        raise InputError("A surface's volume geometry is damaged. Export it again.")
    return affine


def read_freesurfer(raw: bytes) -> Surface:
    """Parse a FreeSurfer surface. nibabel would drop the footer of one in scanner RAS."""
    start = raw.index(b"\n", raw.index(b"\n") + 1) + 1
    points, faces = struct.unpack_from(">II", raw, start)
    vertices = np.frombuffer(raw, ">f4", 3 * points, start + 8).reshape(-1, 3)
    triangles = np.frombuffer(raw, ">i4", 3 * faces, start + 8 + 12 * points).reshape(-1, 3)
    footer = raw[start + 8 + 12 * (points + faces) :][:8192]
    frame = "scanner" if footer.startswith(struct.pack(">ii", 2, 1)) else "surface"
    mesh = _mesh(vertices.astype(float) / 1e3, triangles)
    rows = re.findall(rb"\n[xyzc]ras\s*=([^\n]+)", footer)[:4]
    if len(rows) < 4 or not re.search(rb"valid\s*=\s*1", footer):
        return Surface(mesh, frame)
    geometry = np.array([row.split() for row in rows], dtype=float)
    return Surface(mesh, frame, None, _surface_to_scanner(geometry[:3].T, geometry[3]))


def read_gifti(raw: bytes) -> list[Surface]:
    """Parse a GIFTI surface. A file of values, or of an inflated surface, gives none."""
    if b"ExternalFileBinary" in raw or b"<!ENTITY" in raw:
        raise InputError("A GIFTI file refers to other files. Save it with its data inside.")
    sizes = re.findall(rb"Dim0\s*=\s*[\"']\s*(\d+)", raw)
    _limits.SURFACE_VERTICES.check(max(map(int, sizes), default=0) // 3, "A surface has")
    image = GiftiImage.from_bytes(raw)
    points, faces = (image.get_arrays_from_intent(name) for name in ("pointset", "triangle"))
    if not points or not faces:
        return []
    meta = {**image.meta, **points[0].meta}
    if meta.get("GeometricType") in ("Inflated", "VeryInflated", "Spherical", "Flat"):
        return []
    mesh = _mesh(points[0].data.astype(float) / 1e3, faces[0].data)
    role = {"CortexLeft": "lh", "CortexRight": "rh"}.get(meta.get("AnatomicalStructurePrimary", ""))
    stated = {1: "scanner", 4: "mni"}.get(points[0].coordsys.dataspace)
    geometry = np.array([[meta.get(f"VolGeom{a}_{b}", 0) for b in "RAS"] for a in "XYZC"], float)
    # Tools that move a FreeSurfer surface to scanner RAS leave its centre at zero.
    if stated or not geometry[3].any():
        return [Surface(mesh, stated or "unknown", role)]
    return [Surface(mesh, "surface", role, _surface_to_scanner(geometry[:3].T, geometry[3]))]


def read_bem(path: Path) -> list[Surface]:
    """Read the surfaces of a BEM FIF."""
    return [
        Surface(
            _mesh(found["rr"], found["tris"]),
            "head" if found["coord_frame"] == FIFF.FIFFV_COORD_HEAD else "surface",
            _BEM_ROLES.get(found["id"]),
        )
        for found in mne.read_bem_surfaces(path, on_defects="ignore", verbose="error")
    ]


def read_head_to_surface(path: Path) -> Floats | None:
    """Read the head-to-MRI transform of a -trans.fif, whichever way it is stored."""
    for found in mne.read_trans(path, return_all=True, verbose="error"):
        ends = found["from"], found["to"]
        if set(ends) == {FIFF.FIFFV_COORD_HEAD, FIFF.FIFFV_COORD_MRI}:
            if not abs(np.linalg.det(found["trans"]) - 1) < 0.05:
                raise InputError("The head-to-MRI transform is not rigid. Export it again.")
            forwards = ends[0] == FIFF.FIFFV_COORD_HEAD
            return np.array(found["trans"] if forwards else np.linalg.inv(found["trans"]))
    return None


def is_folded(mesh: Mesh) -> bool:
    """Whether a mesh is folded like a cortex, judged by its area against its convex hull's."""
    area = np.linalg.norm(mesh.areas(), axis=1).sum()
    return bool(area > _FOLDED * ConvexHull(mesh.vertices).area)
