"""The strength of links over time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from farfield._types import Floats
from farfield.connectivity._windows import link_course
from farfield.report._figure import PALETTE, box, canvas, data_uri, short
from farfield.report._page import Block, Image
from farfield.results._network import Link

MAX_ROWS = 8
_ROW = 0.75
_GAP = 0.27


def link_course_blocks(
    windows: Mapping[str, NDArray[Any]] | None, links: Sequence[Link]
) -> list[Block]:
    """Draw the strongest of `links` over time, where their coupling was measured by window."""
    if windows is None:
        return []
    rows = [
        (f"{short(link.source)} {'→' if link.direction else '—'} {short(link.target)}", [course])
        for link in sorted(links, key=lambda link: -link.strength)
        if (course := link_course(windows, link.source, link.target)) is not None
    ]
    caption = (
        "Each window's strength at its best lag, from 0 to 1. Noise alone keeps it above zero, "
        "and a shared spike raises it for one window."
    )
    if len(rows) > MAX_ROWS:
        caption += f" These are the {MAX_ROWS} strongest of {len(rows)} links."
    return [courses_image(windows["times_s"], rows[:MAX_ROWS], caption)] if rows else []


def courses_image(
    times_s: Floats, rows: Sequence[tuple[str, Sequence[Floats]]], caption: str
) -> Image:
    """Draw one titled panel for each row, with its courses in the palette's order."""
    with canvas(len(rows) * (_ROW + _GAP) + 0.45) as figure:
        for place, (title, courses) in enumerate(reversed(rows)):
            axes = figure.add_axes(box(figure, 0.5, 0.45 + place * (_ROW + _GAP), 9.8, _ROW))
            for course, colour in zip(courses, PALETTE, strict=False):
                _draw(axes, times_s, course, colour)
            axes.set(title=title, ylim=(0, 1.02), yticks=(0, 0.5, 1), xmargin=0.005)
            axes.set_xlabel("" if place else "Time (s)")
            axes.tick_params(labelbottom=not place)
        return Image(data_uri(figure), "The strength of links over time", caption)


def _draw(axes: Axes, times_s: Floats, course: Floats, colour: str) -> None:
    """Draw a line that breaks where the recording has a gap."""
    steps = np.diff(times_s)
    gaps = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)) + 1
    x, y = (np.insert(values.astype(float), gaps, np.nan) for values in (times_s, course))
    axes.plot(x, y, ".-", c=colour, lw=0.8, ms=2)
