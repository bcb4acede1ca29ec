"""A source's time course, mean spike and map."""

import re
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from farfield._types import Floats, Ints
from farfield.preprocessing._epochs import (
    mean_spike,
)
from farfield.preprocessing._timeline import Timeline
from farfield.report._figure import FAINT, INK, SOFT, short
from farfield.stats._robust import robust_zscore

_COLUMNS = 1500
_EXCERPT_S = 8.0
_BACKGROUND_SAMPLES = 50_000  # enough for a median


def in_background_sd(course: Floats) -> Floats:
    """Scale by the median absolute deviation, which spikes hardly move."""
    return robust_zscore(course, course[:: max(len(course) // _BACKGROUND_SAMPLES, 1)])


def draw_course(
    axes: Axes, course: Floats, timeline: Timeline, spikes: Ints, colour: str, span: slice
) -> None:
    """Draw the samples `span` on the recording's clock, with a mark above each spike."""
    axes.plot(*polyline(course, timeline, span).T, color=INK, lw=0.5)
    times = timeline.times(spikes[(spikes >= span.start) & (spikes < span.stop)])
    top = axes.get_xaxis_transform()
    axes.plot(times, np.full(len(times), 0.97), "v", color=colour, ms=3.5, mew=0, transform=top)
    axes.margins(x=0, y=0.14)
    axes.yaxis.set_major_locator(MaxNLocator(3))


def polyline(course: Floats, timeline: Timeline, span: slice) -> Floats:
    """(points, 2) of times and values, broken at each joint."""
    step = max((span.stop - span.start) // _COLUMNS, 1)
    lines: list[Floats] = [np.empty((0, 2))]
    for piece in timeline.pieces:
        start, stop = max(piece.start, span.start), min(piece.stop, span.stop)
        if start < stop:
            lines += [_thinned(course, timeline, start, stop, step), np.full((1, 2), np.nan)]
    return np.vstack(lines)


def _thinned(course: Floats, timeline: Timeline, start: int, stop: int, step: int) -> Floats:
    """(points, 2): each column's least and greatest value, so that no spike is lost."""
    edges = np.arange(start, stop, step)
    piece = course[start:stop]
    extremes = [way.reduceat(piece, edges - start) for way in (np.minimum, np.maximum)]
    return np.column_stack([np.repeat(timeline.times(edges), 2), np.column_stack(extremes).ravel()])


def busiest(spikes: Ints, timeline: Timeline) -> slice:
    """Find the few seconds that hold the most spikes, within one piece."""
    length = round(_EXCERPT_S * timeline.sfreq_hz)
    spikes, anchor = np.sort(spikes), 0
    if len(spikes):
        following = np.searchsorted(spikes, spikes + 0.85 * length) - np.arange(len(spikes))
        anchor = int(spikes[following.argmax()])
    piece = next(piece for piece in timeline.pieces if anchor < piece.stop)
    start = max(min(anchor - length // 14, piece.stop - length), piece.start)
    return slice(start, min(start + length, piece.stop))


def fastest(course: Floats, timeline: Timeline) -> Ints:
    """Find the start of the second that changes most, for a discharge without spikes."""
    seconds = np.arange(0, len(course) - 1, max(round(timeline.sfreq_hz), 1))
    return seconds[[np.add.reduceat(np.abs(np.diff(course)), seconds).argmax()]]


def draw_mean_spike(
    axes: Axes, course: Floats, timeline: Timeline, spikes: Ints, colour: str
) -> None:
    if (spike := mean_spike(course, spikes, timeline)) is None:
        axes.set_title("No spike to average")
        axes.set(xticks=[], yticks=[])
        return
    times_ms = spike.times_s * 1000
    axes.fill_between(times_ms, spike.low, spike.high, color=colour, alpha=0.2, lw=0)
    axes.plot(times_ms, spike.mean, color=colour, lw=1.5)
    axes.set_title(f"Mean spike (n = {spike.count}), ms")
    axes.margins(x=0)
    axes.yaxis.set_major_locator(MaxNLocator(4))


def draw_profile(axes: Axes, names: Sequence[str], values: Floats, colour: str) -> None:
    """Draw a bar for each channel, shaft by shaft, with the largest named."""
    keys = [_shaft_and_number(name) for name in names]
    order = sorted(range(len(names)), key=keys.__getitem__)
    groups = [(shaft, list(rows)) for shaft, rows in groupby(order, lambda row: keys[row][0])]
    places, centres, start = np.empty(len(names)), [], 0
    for _, rows in groups:
        places[rows] = start + np.arange(len(rows))
        centres.append(start + (len(rows) - 1) / 2)
        start += len(rows) + 2
    axes.hlines(
        np.zeros(len(groups)),
        [places[rows[0]] - 0.5 for _, rows in groups],
        [places[rows[-1]] + 0.5 for _, rows in groups],
        color=FAINT,
    )
    width_pt = axes.bbox.width * 72 / axes.figure.dpi
    axes.vlines(places, 0, values, color=colour, lw=min(0.7 * width_pt / start, 8))
    every = -(-len(groups) // 24)
    axes.set_xticks(centres[::every], [short(shaft, 6) for shaft, _ in groups[::every]])
    axes.margins(x=0.02, y=0.18)
    axes.yaxis.set_major_locator(MaxNLocator(4))
    if values[peak := int(np.abs(values).argmax())]:
        side = "bottom" if values[peak] > 0 else "top"
        axes.text(
            places[peak], values[peak] * 1.03, short(names[peak]), ha="center", va=side, c=SOFT
        )


def _shaft_and_number(name: str) -> tuple[str, int]:
    found = re.match(r"(.*?)[\s_]*(\d{1,6})", name)
    return (found[1], int(found[2])) if found else (name, 0)
