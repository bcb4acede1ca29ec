"""A head's surfaces and segmentation, and the frames in which they can be given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from farfield._errors import InputError
from farfield._types import Floats, Given
from farfield.io._options import Frame, parse_options
from farfield.io.anatomy._files import Found, read_files
from farfield.io.anatomy._parts import Mesh, Segmentation
from farfield.io.anatomy._surface_roles import HEMISPHERE_WIDTH, assign_roles, check_agreement
from farfield.io.anatomy._surfaces import LAYERS
from farfield.io.anatomy._volumes import Volume, is_whole_brain

_MENDS = {
    "mni": "Add mri/transforms/talairach.xfm to the anatomy, send it with frame=mni if it is in "
    "MNI space, or leave it out to use the template",
    "surface": "Add one of the subject's FreeSurfer volumes, such as aparc+aseg.mgz",
    "scanner": "Add the T1 or the segmentation to the anatomy",
    "head": "Add the head-to-MRI transform (-trans.fif) to the anatomy",
}


class AnatomyOptions(Given):
    frame: Frame | None = None
    """The frame of surfaces that state none. `mni` and `acpc` also apply to the volumes."""


@dataclass(frozen=True)
class Anatomy:
    """A head's surfaces and segmentation. Positions are in metres, in `frame`."""

    frame: str
    to_frame: Mapping[str, Floats]
    """The 4×4 transform from `frame` to each frame that is known, `frame` among them."""
    meshes: Mapping[str, Mesh]
    """Any of `inner_skull`, `outer_skull`, `scalp`, `lh`, `rh` and `cortex`."""
    brain: Segmentation | None = None
    voxel_to_scanner: Floats | None = None
    """The volumes' own affine, in millimetres; `None` if they have several."""
    is_template: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def cortex(self) -> dict[str, Mesh]:
        return {role: mesh for role, mesh in self.meshes.items() if role not in LAYERS}

    @cached_property
    def whole_brain(self) -> Segmentation | None:
        """The segmentation, unless it covers only a part of the brain."""
        return self.brain if self.brain is not None and is_whole_brain(self.brain) else None

    @property
    def skull_from(self) -> str | None:
        """The best part to take the inner skull from."""
        if "inner_skull" in self.meshes:
            return "inner skull"
        if self.whole_brain is not None:
            return "brain volume"
        across = [mesh.vertices[:, 0] for mesh in self.cortex.values()]
        return "cortex" if across and np.ptp(np.concatenate(across)) > HEMISPHERE_WIDTH else None

    def in_frame(self, frame: str) -> "Anatomy":
        """Move the anatomy into the frame of some contacts or sensors, or say what is missing."""
        affine, notes = self._transform(frame)
        back = np.linalg.inv(affine)
        return replace(
            self,
            frame=frame,
            to_frame={name: to @ back for name, to in self.to_frame.items()} | {frame: np.eye(4)},
            meshes={role: mesh.moved(affine) for role, mesh in self.meshes.items()},
            brain=None if self.brain is None else self.brain.moved(affine),
            warnings=(*self.warnings, *notes),
        )

    def _transform(self, frame: str) -> tuple[Floats, list[str]]:
        known = ", ".join(sorted(self.to_frame))
        if frame == "unknown":
            if not all(np.allclose(to, np.eye(4), atol=1e-4) for to in self.to_frame.values()):
                raise InputError(
                    "The contacts' frame is unknown, and this anatomy's frames differ. "
                    f"Set the electrodes' option `frame` to one of: {known}."
                )
            return np.eye(4), ["The contacts' frame is unknown, and was taken as the anatomy's."]
        if frame == "mni" and self.frame != "mni" and frame in self.to_frame:
            return self.to_frame[frame], [
                "The anatomy was brought to MNI space by FreeSurfer's linear transform. Contacts "
                "normalized in another way can be several millimetres off it."
            ]
        if frame in self.to_frame:
            return self.to_frame[frame], []
        if frame == "acpc" and "scanner" in self.to_frame:
            return self.to_frame["scanner"], ["The anatomy's volume was taken as AC-PC aligned."]
        mend = _MENDS.get(frame, _MENDS["scanner"])
        if self.frame == "unknown":
            mend = "Set the anatomy's option `frame`"
        raise InputError(
            f"The anatomy cannot be placed in the frame '{frame}'; it has: {known}. "
            f"{mend}, or correct the electrodes' option `frame`."
        )


def open_anatomy(path: Path, options: Mapping[str, Any], cache: Path) -> Anatomy:
    """Read an anatomy, and bring all its parts into one frame.

    Parameters
    ----------
    path : Path
        A zipped FreeSurfer subject or DICOM MR series, a NIfTI or MGZ volume, or FreeSurfer,
        GIFTI or BEM FIF surfaces.
    options : mapping
        The fields of `AnatomyOptions`.
    cache : Path
        A folder for what is unpacked.

    Returns
    -------
    Anatomy
        In metres, in the volume's frame or else in the surfaces'.
    """
    given = parse_options(AnatomyOptions, options).frame or "unknown"
    found = read_files(path, cache)
    surfaces = assign_roles(found.surfaces)
    volume = max(found.volumes, key=_rank, default=None)
    if volume is None and not surfaces.keys() - {"outer_skull", "scalp"}:
        raise InputError(
            "No brain volume, cortex or inner skull was found. Upload a zipped FreeSurfer "
            "subject or DICOM MR series, a NIfTI or MGZ segmentation, or FreeSurfer, GIFTI or "
            "BEM FIF surfaces."
        )
    world = given if given in ("mni", "acpc") else volume.frame if volume else "scanner"
    unstated = world if volume and given == "unknown" else given
    frames = {
        role: {"scanner": world, "unknown": unstated}.get(surface.frame, surface.frame)
        for role, surface in surfaces.items()
    }
    frame = world if volume else next(iter(frames.values()))
    to_frame = _reachable(frame, _links(found, volume, world))
    if not to_frame.keys() >= set(frames.values()):
        raise InputError(
            "The anatomy's files are in frames that nothing in it links. Add one of the subject's "
            "FreeSurfer volumes, such as aparc+aseg.mgz, or set the option `frame`."
        )
    meshes = {r: s.mesh.moved(np.linalg.inv(to_frame[frames[r]])) for r, s in surfaces.items()}
    brain, affine = volume.brain if volume else None, _common_affine(found.volumes)
    warnings = check_agreement(meshes, brain)
    if given == "unknown" and any(surface.frame == "unknown" for surface in surfaces.values()):
        how = "The volume's was taken." if volume else "Set the option `frame`."
        warnings.append(f"A surface does not state its frame. {how}")
    return Anatomy(frame, to_frame, meshes, brain, affine, warnings=tuple(warnings))


def _rank(volume: Volume) -> tuple[bool, bool, int]:
    """Rank a volume: FreeSurfer's labels, else the most labels, else a brain mask."""
    brain = volume.brain
    if brain is None:
        return False, False, 0
    return True, bool(brain.grey), 0 if brain.grey else len(brain.names)


def _common_affine(volumes: list[Volume]) -> Floats | None:
    affines = [volume.voxel_to_world for volume in volumes]
    same = affines and np.allclose(affines, affines[0], atol=1e-2)
    return affines[0] if same else None


def _links(found: Found, volume: Volume | None, world: str) -> list[tuple[str, str, Floats]]:
    """List the transforms that the files state, each from one frame to another."""
    stated = [surface.surface_to_scanner for surface in found.surfaces]
    stated += [each.surface_to_scanner for each in (volume, *found.volumes) if each]
    links = [
        ("surface", world, next((affine for affine in stated if affine is not None), None)),
        (world, "mni", found.scanner_to_mni),
        ("head", "surface", found.head_to_surface),
    ]
    return [(start, end, affine) for start, end, affine in links if affine is not None]


def _reachable(frame: str, links: list[tuple[str, str, Floats]]) -> dict[str, Floats]:
    """Chain the links into a transform from `frame` to each frame that they reach."""
    to_frame: dict[str, Floats] = {frame: np.eye(4)}
    for start, end, affine in links * len(links):
        if start in to_frame:
            to_frame.setdefault(end, affine @ to_frame[start])
        elif end in to_frame:
            to_frame[start] = np.linalg.inv(affine) @ to_frame[end]
    return to_frame
