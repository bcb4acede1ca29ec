"""A window of traces, as the least and greatest value in each column of a screen."""

import base64
import math
from pathlib import Path

from pydantic import Field

from farfield._errors import InputError
from farfield._types import Answer, Given
from farfield.io import _limits
from farfield_jobs._traces._columns import Grid, from_samples
from farfield_jobs._traces._pyramid import STEPS_S, from_tiles
from farfield_jobs._traces._traces import TraceMontage, Traces

_FINEST_STEP_S = 2**-16
_PATIENCE_S = 0.5


class Window(Given):
    channels: list[str] = Field([])
    """The names of the traces, repeated or separated by commas. By default, all."""
    start_s: float = Field(0, ge=0)
    stop_s: float | None = Field(None, gt=0)
    """By default, and at most, the end."""
    columns: int = Field(1000, ge=1, le=10_000)
    """The step is the least power of two, in seconds, of which this many span the window."""


class ChannelWindow(Window):
    montage: TraceMontage = "as_recorded"


class Envelopes(Answer):
    channels: list[str]
    start_s: float
    """Of the first column: the window's start, rounded down to a multiple of the step."""
    step_s: float
    columns: int
    values: str
    """Base64 of little-endian float32 in the shape (channels, columns, 2): the least and the
    greatest sample, in each trace's unit. NaN where a column holds no sample."""
    ready: float = Field(ge=0, le=1)
    """Below 1, a part of the window has not been read yet and is NaN. Ask again."""


def envelopes(traces: Traces, window: Window, folder: Path | None = None) -> Envelopes:
    """Give the least and greatest value of each trace in each column.

    `folder` keeps the pyramid of traces whose samples are slow to read.
    """
    names = window.channels or [trace.name for trace in traces.rows]
    rows, grid = traces.find(names), _grid(window, traces.segments[-1].stop_s)
    count = 2 * len(rows) * grid.count
    _limits.SAMPLE_VALUES.check(count, "The request is for", "Ask for fewer channels or columns")
    if folder and grid.step_s >= STEPS_S[0]:
        columns, ready = from_tiles(traces, rows, grid, folder, _PATIENCE_S)
    else:
        columns, ready = from_samples(traces, rows, grid), 1.0
    return Envelopes(
        channels=names,
        start_s=grid.start_s,
        step_s=grid.step_s,
        columns=grid.count,
        values=base64.b64encode(columns.astype("<f4").tobytes()).decode(),
        ready=ready,
    )


def _grid(window: Window, end_s: float) -> Grid:
    stop_s = min(window.stop_s or end_s, end_s)
    if window.start_s >= stop_s:
        raise InputError(
            f"The window is empty. start_s must be before stop_s and the end, at {end_s:g} s."
        )
    wanted_s = max((stop_s - window.start_s) / window.columns, _FINEST_STEP_S)
    return Grid.over(window.start_s, stop_s, 2.0 ** math.ceil(math.log2(wanted_s)))
