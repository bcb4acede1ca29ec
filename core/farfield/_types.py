"""Aliases and model bases that every part of the science shares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Progress = Callable[[float, str], None]
"""Takes the share done, from 0 to 1, and the name of the stage."""


def no_progress(share: float, stage: str) -> None:
    """Discard a progress report."""


def part_of(progress: Progress, start: float, stop: float) -> Progress:
    """Map a stage's own 0 to 1 onto `start` to `stop` of the whole."""
    return lambda share, stage: progress(start + (stop - start) * share, stage)


class Given(BaseModel):
    """What a user sends. An unknown name is an error, so a misspelt option is never ignored."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Answer(BaseModel):
    """What a user gets back. A field's unit is in its name."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)
