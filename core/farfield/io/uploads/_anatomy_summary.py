"""What was understood of an anatomy. It holds no header text and no file name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from farfield._types import Answer
from farfield.io.anatomy._anatomy import open_anatomy


class AnatomySummary(Answer):
    frames: list[str]
    """The frames in which contacts can be given with this anatomy."""
    surfaces: dict[str, int]
    """The number of vertices of each surface that was found."""
    volume: Literal["segmentation", "brain", "head"] | None
    """`brain` is a mask or a brain-extracted image; `head` gives only the voxels' positions."""
    structures: int = Field(ge=0)
    """The number of labels in the segmentation."""
    warnings: list[str]


def inspect_anatomy(
    path: Path, options: Mapping[str, Any], cache: Path, companions: object
) -> AnatomySummary:
    anatomy = open_anatomy(path, options, cache)
    brain, warnings = anatomy.brain, list(anatomy.warnings)
    if anatomy.skull_from is None:
        warnings.append(
            "The anatomy has no inner skull, whole-brain volume or cortex of both hemispheres, "
            "so it gives no BEM. Add one of them for that."
        )
    image: Literal["head"] | None = None if anatomy.voxel_to_scanner is None else "head"
    return AnatomySummary(
        frames=sorted(anatomy.to_frame),
        surfaces={role: len(mesh.vertices) for role, mesh in anatomy.meshes.items()},
        volume=image if brain is None else "segmentation" if brain.names else "brain",
        structures=0 if brain is None else len(brain.names),
        warnings=warnings,
    )
