"""The report of a comparison with simultaneous SEEG."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from farfield._types import Floats, Ints
from farfield.comparison._shared import Shared
from farfield.preprocessing._epochs import cut_epochs
from farfield.report._figure import INK, PALETTE, box, canvas, data_uri, short
from farfield.report._link_courses import courses_image
from farfield.report._page import (
    Badge,
    Block,
    Callout,
    Facts,
    Image,
    Section,
    Table,
    counted,
    record_sections,
    render_page,
    warning_blocks,
)
from farfield.results._comparison import ComparisonResult, Match

_MAX_SPIKES = 8
_MAX_LINKS = 20
_MAX_COURSES = 4
_MEASURES = ("p", "Distance (mm)", "Match")


@dataclass(frozen=True)
class Drawn:
    names: Sequence[str]
    """The sources, in the order of the arrays' rows."""
    correlation: Floats
    shared: Shared
    spikes: Ints
    times_s: Floats
    link_courses: Floats
    """(the result's links, 2, windows)."""


def render_comparison(
    result: ComparisonResult, drawn: Drawn, params: Mapping[str, Any], provenance: Mapping[str, Any]
) -> str:
    return render_page(
        "Comparison with simultaneous SEEG",
        [
            Section("Summary", [_headline(result), _facts(result)]),
            Section("What to bear in mind", warning_blocks(result.warnings)),
            Section("Sources", _source_blocks(result, drawn) if result.sources else []),
            Section("Links", _link_blocks(result, drawn) if result.links else []),
            *record_sections(params, provenance),
        ],
    )


def _number(value: float | None, digits: int) -> str:
    return "none" if value is None else f"{value:.{digits}f}"


def _headline(result: ComparisonResult) -> Callout:
    matched = sum(one.significant for one in result.sources)
    title = f"An SEEG channel matches {matched} of {counted(len(result.sources), 'source')}"
    lines = [
        "The best channel need not be at the source: the contacts sample little of the brain, and "
        "a distant region can spike at the same time."
    ]
    return Callout(title if result.sources else "There is no source to compare", lines)


def _facts(result: ComparisonResult) -> Facts:
    clock = result.alignment
    how = {
        "triggers": f"from {clock.n_triggers} triggers, ±{_number(clock.residual_ms, 1)} ms",
        "offset": "as given",
        "same_recording": "one recording",
    }[clock.by]
    pairs = [
        ("Clocks", f"offset {clock.offset_s:.3f} s, drift {clock.drift_ppm:.0f} ppm: {how}"),
        ("Compared", f"{result.duration_s:.0f} s of {counted(len(result.channels), 'channel')}"),
        ("Spikes", f"{result.n_spikes} on {', '.join(result.spike_channels) or 'any channel'}"),
        ("Local FDR threshold of sources", _number(result.threshold, 2)),
        ("Local FDR threshold of links", _number(result.link_threshold, 2)),
    ]
    if sensor := result.best_sensor:
        pairs.append(("Highest spike SNR in MEG", f"{sensor.snr_db:.1f} dB, on {sensor.name}"))
    return Facts(pairs)


def _cells(match: Match) -> list[str | Badge]:
    badge = Badge("significant", "good") if match.significant else Badge("may be chance", "caution")
    return [
        f"{match.correlation:.2f}",
        f"{match.p_value:.3f}",
        _number(match.distance_mm, 1),
        badge,
    ]


def _source_blocks(result: ComparisonResult, drawn: Drawn) -> list[Block]:
    rows = [[one.name, one.channel, _number(one.snr_db, 1), *_cells(one)] for one in result.sources]
    header = ["Source", "Best channel", "Spike SNR (dB)", "|R|", *_MEASURES]
    blocks: list[Block] = [Table(header, rows, (2, 3, 4, 5)), _matrix(result, drawn)]
    return [*blocks, _mean_spikes(result, drawn)] if result.n_spikes else blocks


def _matrix(result: ComparisonResult, drawn: Drawn) -> Image:
    order = [drawn.names.index(one.name) for one in result.sources]
    height, every = max(0.24 * len(order), 0.7), -(-len(result.channels) // 64)
    with canvas(height + 1.05) as figure:
        axes = figure.add_axes(box(figure, 0.9, 0.95, 8.7, height))
        sizes = np.abs(drawn.correlation[order])
        image = axes.imshow(sizes, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        axes.plot(sizes.argmax(axis=1), range(len(order)), "o", mfc="white", mec=INK, ms=4)
        labels = [short(name, 13) for name in result.channels[::every]]
        axes.set_xticks(range(0, len(result.channels), every), labels, rotation=90)
        axes.set_yticks(range(len(order)), [short(one.name, 11) for one in result.sources])
        figure.colorbar(image, figure.add_axes(box(figure, 9.75, 0.95, 0.12, height)), label="|R|")
        caption = "Each source's correlation with each channel. A dot marks its best channel."
        return Image(data_uri(figure), "Correlation of sources and channels", caption)


def _mean_spikes(result: ComparisonResult, drawn: Drawn) -> Image:
    shown, shared = result.sources[:_MAX_SPIKES], drawn.shared
    half, n_rows = round(shared.timeline.sfreq_hz / 2), -(-len(shown) // 4)
    offsets = np.arange(-half, half)
    with canvas(1.85 * n_rows) as figure:
        for place, one in enumerate(shown):
            left, bottom = 0.3 + 2.55 * (place % 4), 0.45 + 1.85 * (n_rows - 1 - place // 4)
            axes = figure.add_axes(box(figure, left, bottom, 2.3, 1.15))
            i, j = drawn.names.index(one.name), result.channels.index(one.channel)
            pair = shared.sources[i] * np.sign(drawn.correlation[i, j]), shared.channels[j]
            for course, colour in zip(pair, PALETTE, strict=False):
                mean = cut_epochs(course, drawn.spikes, offsets).mean(axis=0)
                scaled = mean / (course.std(dtype=float) or 1)
                axes.plot(offsets * 1e3 / shared.timeline.sfreq_hz, scaled, c=colour, lw=1)
            title = f"{short(one.name)} and {short(one.channel)}"
            axes.set(title=title, xlabel="Time from the spike (ms)", yticks=[])
        caption = (
            "The mean over the spikes of the source (orange) and its best channel (blue), each "
            "divided by its own SD. A source's polarity is arbitrary, and is turned to fit."
        )
        return Image(data_uri(figure), "Mean spikes of sources and channels", caption)


def _link_blocks(result: ComparisonResult, drawn: Drawn) -> list[Block]:
    shown = result.links[:_MAX_LINKS]
    ends = [(" — ".join(one.sources), " — ".join(one.channels)) for one in shown]
    rows = [[*names, *_cells(one)] for names, one in zip(ends, shown, strict=True)]
    caption = (
        f"The best {len(shown)} of {counted(len(result.links), 'pair')} of sources. Spikes raise "
        "many links at once, so trust a match only where its distance is short too."
    )
    courses = [
        (f"{ours} (orange) and {theirs} (blue)", list(pair))
        for (ours, theirs), pair in zip(ends[:_MAX_COURSES], drawn.link_courses, strict=False)
    ]
    return [
        Table(["Sources", "Best SEEG link", "R", *_MEASURES], rows, (2, 3, 4), caption),
        courses_image(drawn.times_s, courses, "R² in windows of 1 s, on the sources' clock."),
    ]
