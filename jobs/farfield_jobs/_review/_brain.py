"""An image to draw a job's positions on, in the very frame of those positions."""

from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

from farfield._errors import InputError
from farfield._types import Floats
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.anatomy._image import Image, read_image
from farfield.io.anatomy._parts import Mesh, Segmentation
from farfield.io.anatomy._template import template_image
from farfield.io.anatomy._volumes import is_whole_brain
from farfield.localization._export_maps import packed_volume
from farfield.results._network import to_mm
from farfield_jobs._review._maps import read_map
from farfield_jobs._review._parts import Parts
from farfield_jobs._review._shapes import Background, Brain, PlacedContact

_VOXELS = 192
_MARGIN = 0.012
_LEAST_SIDE = 0.12
_AROUND_BRAIN_VOXELS = 3
_GREY, _WHITE, _FLUID = 120, 210, 40
_FLUIDS = ("Ventricle", "Lat-Vent", "CSF")
_POINTS_PER_MM2 = 3


@dataclass(frozen=True)
class _Cube:
    centre: Floats
    side: float

    @classmethod
    def around(cls, points: Floats) -> "_Cube":
        side = max(float(np.ptp(points, axis=0).max()) + 2 * _MARGIN, _LEAST_SIDE)
        return cls((points.min(axis=0) + points.max(axis=0)) / 2, side)

    @property
    def affine(self) -> Floats:
        step = self.side / _VOXELS
        return from_matvec(np.eye(3) * step, self.centre - (self.side - step) / 2)

    def sample(self, image: Image, order: int = 1) -> Floats:
        to_index = np.linalg.inv(image.affine) @ self.affine
        return ndimage.affine_transform(
            image.values, to_index, output_shape=(_VOXELS,) * 3, output=np.float32, order=order
        )


def _corners(image: Image) -> Floats:
    """The ends of every row of what the image shows."""
    shown = image.values[::2, ::2, ::2] > 0.1 * _brightest(image.values)
    return Segmentation(shown.view(np.uint8), image.affine @ np.diag([2, 2, 2, 1])).outline()


def _brightest(values: Floats) -> float:
    some = values[::2, ::2, ::2]
    return float(np.percentile(some[some > 0], 99.5)) if (some > 0).any() else 1.0


def _shaded(brain: Segmentation) -> Image:
    """Labels in the greys of a T1. Where their tissue is unknown, neighbours merely differ."""
    shades = np.where(brain.labels > 0, _WHITE, 0).astype(np.uint8)
    if not brain.grey:
        shades[brain.labels > 0] = _GREY + brain.labels[brain.labels > 0] % 7 * 15
    shades[np.isin(brain.labels, brain.grey)] = _GREY
    fluid = [n for n, name in brain.names.items() if any(word in name for word in _FLUIDS)]
    shades[np.isin(brain.labels, fluid)] = _FLUID
    return Image(shades, brain.affine)


def _traced(meshes: list[Mesh], cube: _Cube) -> Floats:
    """The voxels that the surfaces pass through."""
    values, rng = np.zeros((_VOXELS,) * 3, np.float32), np.random.default_rng(0)
    for mesh in meshes:
        areas = np.linalg.norm(mesh.areas(), axis=1)
        count = min(round(areas.sum() * 1e6 * _POINTS_PER_MM2), 1_000_000)
        corners = mesh.vertices[
            mesh.triangles[rng.choice(len(areas), count, p=areas / areas.sum())]
        ]
        points = np.einsum("pc,pcx->px", rng.dirichlet(np.ones(3), count), corners)
        index = np.rint(apply_affine(np.linalg.inv(cube.affine), points)).astype(int)
        values[tuple(np.clip(index, 0, _VOXELS - 1).T)] = _WHITE
    return values


def _blank(points: Floats) -> tuple[Background, _Cube, Floats]:
    cube = _Cube.around(points if len(points) else np.zeros((1, 3)))
    return "none", cube, np.zeros((_VOXELS,) * 3, np.float32)


def _of_patient(
    anatomy: Anatomy, mri: Image | None, points: Floats
) -> tuple[Background, _Cube, Floats]:
    """Make the image of the patient's own anatomy.

    An MRI is cut down to the brain where that is known, which also takes the face off.
    """
    brain = anatomy.brain
    if mri is None and brain is not None:
        cube = _Cube.around(np.vstack([points, brain.outline()]))
        return "segmentation", cube, cube.sample(_shaded(brain))
    if mri is None and not anatomy.meshes:
        return _blank(points)
    if mri is None:
        meshes = list((anatomy.cortex or anatomy.meshes).values())
        cube = _Cube.around(np.vstack([points, *(mesh.vertices for mesh in meshes)]))
        return "surfaces", cube, _traced(meshes, cube)
    if brain is None or not is_whole_brain(brain):
        cube = _Cube.around(np.vstack([points, _corners(mri)]))
        return "head", cube, cube.sample(mri)
    cube = _Cube.around(np.vstack([points, brain.outline()]))
    inside = cube.sample(Image(brain.labels, brain.affine), order=0) > 0
    inside = ndimage.maximum_filter(inside, 2 * _AROUND_BRAIN_VOXELS + 1)
    return "brain", cube, cube.sample(mri) * inside


def _background(
    parts: Parts, frame: str, points: Floats
) -> tuple[Background, _Cube, Floats, tuple[str, ...]]:
    if own := parts.context.anatomy_if_any():
        anatomy, stored = own.in_frame(frame), parts.context.file("anatomy")
        try:
            mri = read_image(stored.path, stored.options, parts.cache, own.frame)
        except InputError as error:
            # No analysis reads the T1 beside a segmentation, so the upload may hold a bad one.
            notes = (*anatomy.warnings, f"The MRI cannot be shown. {error}")
            return *_of_patient(anatomy, None, points), notes
        mri = mri and mri.moved(np.linalg.inv(anatomy.to_frame[own.frame]))
        return *_of_patient(anatomy, mri, points), anatomy.warnings
    if frame == "mni":
        cube = _Cube.around(np.vstack([points, _corners(template_image())]))
        return "template", cube, cube.sample(template_image()), ()
    return *_blank(points), ()


def _dipoles(parts: Parts) -> Floats:
    sources = (parts.job.result or {}).get("sources", ())
    dipoles = [*sources, *filter(None, (one.get("second_dipole") for one in sources))]
    return np.array([one["position_mm"] for one in dipoles]).reshape(-1, 3) / 1e3


def _searched(parts: Parts) -> Floats:
    """Give points to place the sources by where there are no contacts."""
    sources = (parts.job.result or {}).get("sources")
    if parts.contacts or not sources:
        return np.empty((0, 3))
    return read_map(parts, sources[0]["name"]).rim()


def brain(parts: Parts) -> Brain:
    contacts = parts.contacts
    frame = (parts.job.result or {}).get("frame") or (contacts and contacts.frame)
    if not frame:
        raise InputError("This job has neither contacts nor located sources, so it has no frame.")
    searched = _searched(parts)
    points = np.vstack([_dipoles(parts), contacts.positions if contacts else searched])
    background, cube, values, warnings = _background(parts, frame, points)
    shades = np.clip(values * (255 / _brightest(values)), 0, 255).astype(np.uint8)
    rows = zip(contacts.names, contacts.shafts, contacts.positions, strict=True) if contacts else ()
    return Brain(
        frame=frame,
        background=background,
        contacts=[PlacedContact(name=n, shaft=s, position_mm=to_mm(at)) for n, s, at in rows],
        searched_mm=[to_mm(point) for point in searched] if background == "none" else [],
        centre_mm=to_mm(cube.centre),
        side_mm=cube.side * 1e3,
        nifti=packed_volume(shades, cube.affine, frame),
        warnings=list(warnings),
    )
