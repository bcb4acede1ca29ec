"""The least and greatest value in each column of a grid on the recording's clock."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from farfield._types import Floats, Ints
from farfield.io.recordings._recording import Segment
from farfield_jobs._traces._traces import Traces

# In samples. One that lies on a column's edge opens that column, whatever the rounding.
_SLACK = 1e-6


@dataclass(frozen=True)
class Grid:
    """Column `k` starts at `k * step_s`. Steps are powers of two, so grids nest."""

    step_s: float
    first: int
    count: int

    @classmethod
    def over(cls, start_s: float, stop_s: float, step_s: float) -> Self:
        first = math.floor(start_s / step_s)
        return cls(step_s, first, max(math.ceil(stop_s / step_s) - first, 1))

    @property
    def start_s(self) -> float:
        return self.first * self.step_s

    @property
    def stop_s(self) -> float:
        return (self.first + self.count) * self.step_s

    def blank(self, n_rows: int) -> Floats:
        """(rows, columns, 2): least and greatest, NaN where no sample falls."""
        return np.full((n_rows, self.count, 2), np.nan, np.float32)

    def segments_in(self, traces: Traces) -> list[Segment]:
        return [s for s in traces.segments if s.start_s < self.stop_s and s.stop_s > self.start_s]


def fold(into: Floats, edges: Ints, low: Floats, high: Floats) -> None:
    """Widen column `k` of `into` to hold what values there are at `edges[k]:edges[k + 1]`."""
    edges = edges.clip(0, low.shape[1])
    filled = np.flatnonzero(np.diff(edges))
    if not filled.size:
        return
    for side, (extreme, values) in enumerate(((np.fmin, low), (np.fmax, high))):
        found = extreme.reduceat(values[:, : edges[-1]], edges[filled], axis=1)
        into[:, filled, side] = extreme(into[:, filled, side], found)


def from_samples(traces: Traces, rows: list[int], grid: Grid) -> Floats:
    columns = grid.blank(len(rows))
    edges_s = (grid.first + np.arange(grid.count + 1)) * grid.step_s
    for rate, places in traces.by_rate(rows):
        alike, part = [rows[place] for place in places], grid.blank(len(places))
        for segment in grid.segments_in(traces):
            length = round((segment.stop_s - segment.start_s) * rate)
            edges = np.ceil((edges_s - segment.start_s) * rate - _SLACK).clip(0, length).astype(int)
            for first, values in traces.blocks(alike, segment, edges[0], edges[-1]):
                fold(part, edges - first, values, values)
        columns[places] = part
    return columns
