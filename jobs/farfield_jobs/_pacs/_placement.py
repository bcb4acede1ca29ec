"""Whether a workflow's positions are known to lie in the frame of the linked MR series."""

import numpy as np

from farfield._types import Floats
from farfield_jobs._context import Context
from farfield_pacs._exchange import Images, Link, digest

_EXACT_FRAMES = ("surface", "head")


class UnplacedError(Exception):
    """There can be no Segmentation. The message says why."""


def images_of(link: Link | None) -> Images:
    if link is None or link.series_uid is None:
        raise UnplacedError("The subject is not linked to an MR series.")
    if link.images is None:
        raise UnplacedError("The linked MR series was never retrieved. Retrieve it first.")
    if not link.images.frame_of_reference_uid:
        raise UnplacedError("The linked MR series states no frame of reference.")
    return link.images


def to_series_mm(workflow: Context, frame: str, images: Images, same_frame: bool) -> Floats:
    """The transform from the workflow's `frame` to the series' RAS, in millimetres."""
    anatomy = workflow.anatomy_if_any()
    links = anatomy.to_frame if anatomy else {}
    if frame in links and digest(workflow.file("anatomy").path) == images.sha256:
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
    if not (same_frame or _were_its_voxels(workflow, images)):
        raise UnplacedError(
            "Nothing shows that the workflow's scanner frame is that of the linked MR series. Run "
            "it with the retrieved anatomy or, if you know that it is, export with `same_frame`."
        )
    return transform


def _were_its_voxels(workflow: Context, images: Images) -> bool:
    """Whether the contacts were given as voxel indices of this very grid."""
    if not workflow.has("electrodes"):
        return False
    affine = workflow.file("electrodes").options.get("voxel_affine_mm")
    is_its_grid = affine is not None and np.allclose(affine, images.affine_mm, rtol=0, atol=1e-3)
    return is_its_grid and workflow.contacts().unit == "voxel"


def _in_mm(transform: Floats) -> Floats:
    scale = np.diag([1e3, 1e3, 1e3, 1])
    return np.asarray(scale @ transform @ np.linalg.inv(scale))
