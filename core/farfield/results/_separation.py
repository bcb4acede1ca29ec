"""The components of a recording, and what each is taken for."""

from typing import Literal

from pydantic import Field

from farfield._types import Answer
from farfield.results._channels import LeftOut

Label = Literal[
    "spiking",
    "doubtful",
    "fast_discharge",
    "line_noise",
    "reference",
    "heart",
    "eye",
    "artefact",
    "background",
]


class Component(Answer):
    name: str
    label: Label
    reason: str
    probability: float | None = None
    """Of being epileptic. Null for a fast discharge, which the model of spikes does not judge."""
    chosen: bool
    """Whether later steps use it unless the user names the components."""
    refined: bool
    """Whether its map and time course in `sources.npz` come from its spikes rather than ICA."""
    n_spikes: int
    peak_channel: str
    variance_share: float
    kurtosis: float
    """0 for a Gaussian."""


class SeparationResult(Answer):
    channels: list[str]
    recorded_channels: list[str]
    """The channels that the montage makes `channels` from."""
    components: list[Component]
    """In the order of the rows of `unmixing` in `decomposition.npz`."""
    rank: int
    converged: bool
    n_iter: int
    sfreq_hz: float
    duration_s: float
    candidates: list[str] = Field([])
    """The `doubtful` components that later steps locate apart, the most probable first."""
    left_out: list[LeftOut]
    warnings: list[str]
