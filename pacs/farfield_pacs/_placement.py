"""Whether a workflow's positions are known to lie in the frame of the linked MR series."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from farfield._types import Floats
from farfield_pacs._exchange import Images, Link

_EXACT_FRAMES = ("surface", "head")


class UnplacedError(Exception):
    """There can be no Segmentation. The message says why."""


@dataclass(frozen=True)
class Frames:
    """What a workflow's inputs say about its frames."""

    to_frame: Mapping[str, Floats]
    """As in its `Anatomy`; empty without one."""
    anatomy_sha256: str | None
    voxel_affine_mm: list[list[float]] | None
    """The grid in whose voxel indices the contacts were given, if they were."""
    same_frame: bool
    """The user states that the workflow's scanner frame is the series'."""


def images_of(link: Link | None) -> Images:
    """Return the linked MR series, or raise `UnplacedError` if nothing can be drawn on it."""
    if link is None or link.series_uid is None:
        raise UnplacedError("The subject is not linked to an MR series.")
    if link.images is None:
        raise UnplacedError("The linked MR series was never retrieved. Retrieve it first.")
    if not link.images.frame_of_reference_uid:
        raise UnplacedError("The linked MR series states no frame of reference.")
    return link.images


def to_series_mm(frames: Frames, frame: str, images: Images) -> Floats:
    """The transform from the workflow's `frame` to the series' RAS, in millimetres."""
    links = frames.to_frame
    if frame in links and frames.anatomy_sha256 == images.sha256:
        return _in_mm(np.linalg.inv(links[frame]))
    if frame == "scanner":
        transform: Floats = np.eye(4)
    elif frame in _EXACT_FRAMES and {frame, "scanner"} <= links.keys():
        transform = _in_mm(links["scanner"] @ np.linalg.inv(links[frame]))
    else:
        raise UnplacedError(
            f"The positions are in the frame '{frame}', and nothing links that exactly to the MR "
            "series. Run the workflow in the frame 'scanner', with the retrieved anatomy."
        )
    if not (frames.same_frame or _is_its_grid(frames.voxel_affine_mm, images)):
        raise UnplacedError(
            "Nothing shows that the workflow's scanner frame is that of the linked MR series. Run "
            "it with the retrieved anatomy or, if you know that it is, export with `same_frame`."
        )
    return transform


def _is_its_grid(affine_mm: list[list[float]] | None, images: Images) -> bool:
    return affine_mm is not None and np.allclose(affine_mm, images.affine_mm, rtol=0, atol=1e-3)


def _in_mm(transform: Floats) -> Floats:
    scale = np.diag([1e3, 1e3, 1e3, 1])
    return np.asarray(scale @ transform @ np.linalg.inv(scale))
