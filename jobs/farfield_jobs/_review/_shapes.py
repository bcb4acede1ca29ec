"""The shapes in which a review is answered."""

from typing import Literal

import numpy as np

from farfield._types import Answer, Floats
from farfield.results._network import Point

Background = Literal["template", "brain", "head", "segmentation", "surfaces", "none"]


def rounded(values: Floats, decimals: int = 3) -> list[float]:
    return np.round(np.nan_to_num(np.asarray(values, float)), decimals).tolist()


class MapChannel(Answer):
    name: str
    shaft: str
    disc: tuple[float, float] | None = None
    """A sensor's place seen from above, to the right and the front. The head's rim is at 1."""
    position_mm: Point | None = None
    """Where a depth channel was measured, in the frame of the contacts."""


class Wave(Answer):
    """A mean around spikes, events or triggers."""

    around: Literal["spike", "event", "trigger"]
    unit: Literal["sd", "uv"]
    """Standard deviations of the background, or microvolts on the largest channel."""
    n: int
    """How many stretches were averaged."""
    start_ms: float
    step_ms: float
    mean: list[float]
    low: list[float] | None = None
    """With `high`: what holds 80% of the spikes, or a response's 95% interval."""
    high: list[float] | None = None


class Spectrum(Answer):
    frequencies_hz: list[float]
    power_db: list[float]
    """Relative to the largest."""


class ComponentCard(Answer):
    name: str
    label: str
    reason: str
    """What the automatic choice rests on."""
    proposed: bool
    """Whether the automatic choice takes it."""
    chosen: bool
    """Whether this job took it."""
    map: list[float]
    """For each of `channels`, relative to the largest."""
    wave: Wave | None
    spectrum: Spectrum | None


class LinkCourse(Answer):
    source: str
    target: str
    times_s: list[float]
    strength: list[float]
    """At the best lag. Where there are many windows, the greatest of several."""


class Review(Answer):
    channels: list[MapChannel]
    components: list[ComponentCard]
    link_courses: list[LinkCourse]
    """Of the strongest links."""
    warnings: list[str]


class PlacedContact(Answer):
    name: str
    shaft: str
    position_mm: Point


class Brain(Answer):
    frame: str
    """Of the contacts, the image, and the job's sources."""
    background: Background
    """What the image shows: the MNI template; the patient's MRI, as the `brain` alone or the whole
    `head`; their `segmentation` or `surfaces`; or, where nothing fits the frame, zeros."""
    contacts: list[PlacedContact]
    searched_mm: list[Point]
    """With neither image nor contacts: points around the space that was searched."""
    centre_mm: Point
    side_mm: float
    """The image is a cube along the frame's axes."""
    nifti: str
    """The image as a `.nii.gz` file, in base64."""
    warnings: list[str]


class SourceMap(Answer):
    frame: str
    measure: Literal["gof", "sloreta"]
    least: float
    """Values are shares of the best one, and those under this share are 0."""
    nifti: str
    """A `.nii.gz` file, in base64."""
