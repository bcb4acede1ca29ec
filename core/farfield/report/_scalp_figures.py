"""Figures of scalp EEG: averages, components, maps and trials."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator, PercentFormatter

from farfield._types import Floats
from farfield.report._figure import FAINT, INK, PALETTE, SOFT, box, canvas, data_uri, short
from farfield.results._scalp import (
    DepthCheck,
    ScreenedPattern,
    Trial,
    TrialComponent,
)
from farfield.scalp._layout import Layout, flattened
from farfield.scalp._paper import LATEST_S

_MOST_NAMED = 26
_MOST_TICKS = 80
_LINES = {"unsorted": "-", "sorted": "--"}


def draw_map(axes: Axes, layout: Layout, values: Floats, named: bool = False) -> None:
    """Draw a disc for each electrode. With so few, a smooth map would show the unmeasured."""
    values, placed = values / (np.abs(values).max() or 1), layout.placed
    if not placed.any():
        axes.bar(range(len(values)), values, color=SOFT)
        axes.set(xticks=[], yticks=[], xlabel="Channels in order")
        return
    places = flattened(layout.directions[placed])
    axes.add_patch(Circle((0, 0), 1, fill=False, color=FAINT))
    axes.plot([-0.12, 0, 0.12], [1, 1.2, 1], color=FAINT, lw=1)
    size = (260 if named else 75) * min(1, 16 / len(places))
    x, y = places.T
    axes.scatter(x, y, size, values[placed], cmap="RdBu_r", vmin=-1, vmax=1, ec=SOFT, zorder=3)
    if named and len(places) <= _MOST_NAMED:
        for place, name in zip(places, np.array(layout.labels)[placed], strict=True):
            axes.annotate(
                short(name, 8), place, (0, -14), textcoords="offset points", ha="center", size=6
            )
    axes.set(xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect="equal")
    axes.set_axis_off()


def _mark_trigger(axes: Axes, times_ms: Floats) -> None:
    axes.axvspan(-LATEST_S * 1e3, LATEST_S * 1e3, color=SOFT, alpha=0.12, lw=0)
    axes.set_xlim(times_ms[0], times_ms[-1])


@contextmanager
def average_figure(
    layout: Layout, times_s: Floats, average: Floats, course: Floats, values: Floats
) -> Iterator[Figure]:
    """Draw the epochs' average, the source's time course and its map."""
    row, times_ms = int(np.abs(values).argmax()), times_s * 1e3
    with canvas(2.8) as figure:
        mean, source = (figure.add_axes(box(figure, x, 0.3, 3.3, 2.2)) for x in (0.45, 4.25))
        mean.plot(times_ms, average.T * 1e6, color=FAINT, lw=0.6)
        mean.plot(times_ms, average[row] * 1e6, color=PALETTE[0])
        mean.set_title(f"The average, {short(layout.names[row])} in colour, µV against ms")
        source.plot(times_ms, course * 1e6, color=PALETTE[0])
        source.set_title("Filtered for the map, µV against ms")
        _mark_trigger(mean, times_ms)
        _mark_trigger(source, times_ms)
        draw_map(figure.add_axes(box(figure, 7.7, 0.15, 2.65, 2.6)), layout, values, named=True)
        yield figure


def components_figure(
    layout: Layout,
    times_s: Floats,
    components: Sequence[TrialComponent],
    courses: Floats,
    maps: Floats,
) -> str:
    with canvas(1.9) as figure:
        for k, (one, course, values) in enumerate(zip(components, courses, maps, strict=True)):
            axes = figure.add_axes(box(figure, 0.35 + 3.45 * k, 0.25, 1.95, 1.25))
            axes.plot(times_s * 1e3, course, color=PALETTE[k], lw=1)
            axes.hlines([-2, 2], -500, 500, FAINT, ":")
            if one.latency_ms is not None:
                axes.plot(
                    one.latency_ms, np.interp(one.latency_ms, times_s * 1e3, course), "x", color=INK
                )
            _mark_trigger(axes, times_s * 1e3)
            verdict = f"fails: {one.cause}".replace("_", " ") if one.cause else "validated"
            axes.set_title(
                f"{one.name}, {short(one.electrode)}, kurtosis {one.kurtosis:.1f}\n{verdict}"
            )
            draw_map(figure.add_axes(box(figure, 2.3 + 3.45 * k, 0.3, 1.2, 1.2)), layout, values)
        return data_uri(figure)


def electrodes_figure(trials: Sequence[Trial]) -> str:
    with canvas(2.3) as figure:
        for k in range(3):
            own = [trial.components[k] for trial in trials if len(trial.components) > k]
            counts = Counter(one.electrode for one in own).most_common(12)
            passed = Counter(one.electrode for one in own if one.validated)
            axes = figure.add_axes(box(figure, 0.4 + 3.45 * k, 0.75, 3.0, 1.3))
            axes.bar(range(len(counts)), [n for _, n in counts], color=FAINT)
            axes.bar(range(len(counts)), [passed[name] for name, _ in counts], color=PALETTE[k])
            axes.set_xticks(
                range(len(counts)), [short(name, 12) for name, _ in counts], rotation=90
            )
            axes.set(title=f"IC{k + 1}", xlim=(-0.6, 11.6), ylim=(0, len(trials)))
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        return data_uri(figure)


def validation_figure(trials: Sequence[Trial]) -> str:
    """The share of trials so far that were validated, as the paper draws it."""
    with canvas(2.3) as figure:
        axes = figure.add_axes(box(figure, 0.55, 0.45, 8.2, 1.6))
        for order, line in _LINES.items():
            own = [trial for trial in trials if trial.order == order]
            counts = sorted({trial.n_epochs for trial in own})
            for k in range(3 if own else 0):
                passed = np.array([any(c.validated for c in t.components[k : k + 1]) for t in own])
                shares = [passed[[t.n_epochs <= n for t in own]].mean() for n in counts]
                axes.plot(
                    counts, shares, line, color=PALETTE[k], marker=".", label=f"IC{k + 1}, {order}"
                )
        axes.set(title="Trials validated so far", xlabel="Epochs", ylim=(-0.04, 1.04))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False)
        return data_uri(figure)


def p_value_figure(trials: Sequence[Trial], alpha: float) -> str:
    with canvas(2.1) as figure:
        axes = figure.add_axes(box(figure, 0.55, 0.45, 8.2, 1.4))
        for order, line in _LINES.items():
            if own := [(t.n_epochs, t.p_value) for t in trials if t.order == order]:
                axes.semilogy(
                    *zip(*own, strict=True), line, color=PALETTE[0], marker=".", label=order
                )
        axes.axhline(alpha, color=SOFT, ls=":", label="alpha")
        axes.set(title="p-value", xlabel="Epochs", ylim=(3e-4, 1.3))
        axes.set_yticks([0.001, 0.01, 0.1, 1], ["0.001", "0.01", "0.1", "1"])
        axes.minorticks_off()
        axes.legend(loc="center left", bbox_to_anchor=(1.01, 0.5), frameon=False)
        return data_uri(figure)


def depth_figure(depth: DepthCheck) -> str:
    channels, rows = depth.channels, range(len(depth.channels))
    colours = [(PALETTE[1] if c.mesial else PALETTE[0]) if c.active else FAINT for c in channels]
    with canvas(3.2) as figure:
        sizes, delays = (figure.add_axes(box(figure, 0.55, y, 9.7, 0.9)) for y in (2.0, 0.75))
        sizes.bar(rows, [c.amplitude_uv for c in channels], color=colours)
        sizes.set(title="Amplitude of the mean spike, µV", xticks=[], xlim=(-1, len(rows)))
        delays.scatter(rows, [c.latency_ms for c in channels], 14, colours)
        delays.set(title="Latency of its peak, ms", xlim=(-1, len(rows)), ylim=(-110, 110))
        named = rows[:: len(rows) // _MOST_TICKS + 1]
        delays.set_xticks(named, [short(channels[row].name, 11) for row in named], rotation=90)
        return data_uri(figure)


@contextmanager
def patterns_figure(layout: Layout, patterns: Sequence[ScreenedPattern]) -> Iterator[Figure]:
    """Draw the maps of the first four patterns of a screening."""
    with canvas(2.9) as figure:
        for k, one in enumerate(patterns[:4]):
            axes = figure.add_axes(box(figure, 0.1 + 2.6 * k, 0.1, 2.5, 2.5))
            draw_map(axes, layout, np.array(one.map), named=True)
            axes.set_title(f"{short(one.electrode)}, {one.super_gaussian_share:.0%}", loc="center")
        if not patterns:
            figure.text(0.5, 0.5, "No component has a basal temporal map.", ha="center")
        yield figure
