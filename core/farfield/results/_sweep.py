"""The answers of a sweep and of its parts."""

from farfield._types import Answer
from farfield.results._network import Point


class SweepPoint(Answer):
    radius_mm: float
    n_channels: int
    correlation: float
    """Of the reference with the likest component, over the whole time."""
    evoked_correlation: float | None
    """Of their means over the trials. Null without events."""
    converged: bool


class SweepPartResult(Answer):
    reference: str
    shaft: str
    """The shaft on which the reference peaks, which is left out."""
    centre_mm: Point
    points: list[SweepPoint]
    warnings: list[str]


class Trends(Answer):
    """Slopes of the correlation on either side of its best value, which itself is left out."""

    before_per_mm: float | None
    after_per_mm: float | None


class Change(Answer):
    radius_mm: float
    """The first radius of the second section."""
    fitted: list[float]
    """The two lines, at each point."""
    bic_one: float
    bic_two: float
    """Lower than `bic_one` when two sections describe the curve better."""


class SweepResult(Answer):
    frame: str
    reference: str
    shaft: str
    """The shaft on which the reference peaks, which is left out."""
    centre_mm: Point
    growing: list[SweepPoint]
    """ICA of the channels within each radius."""
    shrinking: list[SweepPoint]
    """ICA of the channels at each radius and beyond."""
    best_radius_mm: float
    """Of the growing sphere."""
    best_correlation: float
    trends: Trends
    evoked_trends: Trends | None
    changepoint: Change | None
    """Of the shrinking sphere."""
    reach_mm: float | None
    """The changepoint's radius, if the BIC supports it and the correlation falls by a quarter."""
    steps: dict[str, str]
    warnings: list[str]
