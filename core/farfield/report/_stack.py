"""Several channels one above another, as they are read in the clinic."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from farfield._types import Floats, Ints
from farfield.preprocessing._timeline import Timeline
from farfield.report._figure import INK, PALETTE, box, canvas, data_uri, short
from farfield.report._page import Image
from farfield.report._traces import busiest, polyline

_ROW = 0.36
_LEFT = 1.0
_BEFORE_S, _AFTER_S = 6.0, 14.0


def spike_images(
    names: Sequence[str], data: Floats, timeline: Timeline, spikes: Sequence[Ints]
) -> list[Image]:
    times_s = [timeline.times(samples) for samples in spikes]
    with canvas(0.17 * len(names) + 0.55) as figure:
        axes = _rows(figure, names)
        for row, own in enumerate(times_s):
            axes.plot(own, np.full(len(own), row), "|", color=PALETTE[0], ms=7, mew=0.8)
        axes.set_xlim(*timeline.times(np.array([0, data.shape[1] - 1])))
        raster = Image(
            data_uri(figure), "The times of the spikes", "Every spike on these channels."
        )
    span = busiest(np.concatenate(spikes), timeline)
    caption = "The busiest seconds, each channel at its own scale. Triangles mark the spikes."
    return [Image(_stack(names, data, timeline, span, times_s), "Traces", caption), raster]


def seizure_image(
    names: Sequence[str], data: Floats, timeline: Timeline, detected_s: Floats
) -> Image:
    span = _around(timeline, float(detected_s.min()), _BEFORE_S, _AFTER_S)
    caption = (
        "The channels of highest index, each at its own scale. A triangle marks the start of the "
        "fast discharge."
    )
    return Image(_stack(names, data, timeline, span, list(detected_s[:, None])), "Traces", caption)


def ratio_image(
    names: Sequence[str], ratios: Floats, timeline: Timeline, detected_s: Floats
) -> Image:
    """The energy ratio around the onset, or over all the time if there is none."""
    span, baseline = slice(0, ratios.shape[1]), slice(None)
    if np.isfinite(detected_s).any():
        onset_s = float(np.nanmin(detected_s))
        span = _around(timeline, onset_s, 30, 60)
        baseline = _around(timeline, onset_s, 30, 1)
    logs = np.ma.masked_invalid(np.log10(ratios))
    rise = logs[:, span] - np.ma.median(logs[:, baseline], axis=1, keepdims=True)
    times_s = timeline.times(np.arange(span.start, span.stop))
    with canvas(min(0.1 * len(names), 9) + 0.9) as figure:
        axes = _rows(figure, names, right=0.8, size=6)
        # Resampled onto an even clock, so that a gap shows as one.
        clock = np.linspace(times_s[0], times_s[-1], 1400)
        columns = timeline.samples(clock)
        shown = np.where(
            columns < 0, np.nan, rise.filled(np.nan)[:, np.maximum(columns - span.start, 0)]
        )
        extent = (clock[0], clock[-1] + 1e-3, len(names) - 0.5, -0.5)
        picture = axes.imshow(
            shown, "magma_r", aspect="auto", extent=extent, vmin=0, vmax=2, interpolation="nearest"
        )
        axes.plot(detected_s, np.arange(len(names)), "o", ms=4, mfc="white", mec=INK, scalex=False)
        bar = figure.add_axes(box(figure, 9.75, 0.42, 0.1, min(figure.get_figheight() - 0.5, 2)))
        figure.colorbar(picture, bar).set_ticks([0, 1, 2], labels=["× 1", "× 10", "× 100"])
        caption = "Fast over slow energy, relative to each channel's usual. Dots are detections."
        return Image(data_uri(figure), "The energy ratio of every channel over time", caption)


def _around(timeline: Timeline, time_s: float, before_s: float, after_s: float) -> slice:
    times_s = timeline.times(np.arange(timeline.bounds[-1]))
    return slice(*np.searchsorted(times_s, [time_s - before_s, time_s + after_s]).tolist())


def _rows(figure: Figure, names: Sequence[str], right: float = 0, size: float = 7.5) -> Axes:
    axes = figure.add_axes(box(figure, _LEFT, 0.42, 9.3 - right, figure.get_figheight() - 0.5))
    axes.set(ylim=(len(names) - 0.4, -0.7), xlabel="Time (s)", yticks=[])
    beside = axes.get_yaxis_transform()
    for row in range(0, len(names), -(-len(names) // 90)):
        axes.text(
            -0.006, row, short(names[row]), transform=beside, ha="right", va="center", size=size
        )
    return axes


def _stack(
    names: Sequence[str], data: Floats, timeline: Timeline, span: slice, marks_s: Sequence[Floats]
) -> str:
    with canvas(_ROW * len(names) + 0.7) as figure:
        axes = _rows(figure, names)
        for row, (course, marks) in enumerate(zip(data, marks_s, strict=True)):
            times_s, values = polyline(course, timeline, span).T
            low, high = np.nanmin(values), np.nanmax(values)
            axes.plot(times_s, row - (values - (low + high) / 2) / (high - low or 1), c=INK, lw=0.5)
            axes.plot(marks, np.full(len(marks), row - 0.45), "v", c=PALETTE[0], ms=4.5, mew=0)
        axes.set_xlim(np.nanmin(times_s), np.nanmax(times_s))
        return data_uri(figure)
