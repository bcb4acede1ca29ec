"""The answer of a sweep, and the trends that it draws from its points."""

import numpy as np

from farfield._types import Answer, Floats
from farfield.results._network import Point
from farfield.stats._trends import FEWEST_FOR_CHANGEPOINT, find_changepoint, slope
from farfield_jobs._evoked._sweep_part import SweepPoint

_FALLS_TO = 0.75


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


def trends_of(radii_mm: Floats, values: Floats) -> Trends:
    best = int(values.argmax())
    return Trends(
        before_per_mm=slope(radii_mm[:best], values[:best]),
        after_per_mm=slope(radii_mm[best + 1 :], values[best + 1 :]),
    )


def change_of(points: list[SweepPoint]) -> tuple[Change | None, float | None]:
    """The changepoint and the reach."""
    if len(points) < FEWEST_FOR_CHANGEPOINT:
        return None, None
    values = np.array([point.correlation for point in points])
    found = find_changepoint(values)
    change = Change(
        radius_mm=points[found.index].radius_mm,
        fitted=found.fitted.round(4).tolist(),
        bic_one=round(found.bic_one, 2),
        bic_two=round(found.bic_two, 2),
    )
    falls = values[found.index :].mean() < _FALLS_TO * values[: found.index].mean()
    return change, change.radius_mm if falls and found.bic_two < found.bic_one else None
