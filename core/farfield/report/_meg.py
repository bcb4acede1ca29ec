"""The report of `meg-network`: both methods, the kurtosis map and the links over time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

from farfield._sources import Sources
from farfield._types import Floats
from farfield.report._choices import choice_blocks
from farfield.report._figure import FAINT, box, data_uri
from farfield.report._link_courses import link_course_blocks
from farfield.report._links import link_blocks
from farfield.report._page import (
    Block,
    Card,
    Image,
    Paragraph,
    Section,
    Swatch,
    Table,
    counted,
    record_sections,
    render_page,
    warning_blocks,
)
from farfield.report._source import (
    candidate_blocks,
    course_image,
    reasons,
    source_colours,
    summary_blocks,
    verdict,
)
from farfield.report._views import Views, frame_note, three_views
from farfield.results._network import MegNetwork, MegSource
from farfield.results._separation import Component

_METHODS = {"ica": "ICA", "lcmv": "the beamformer"}
_MAX_CARDS = 6
_MAX_DRAWN = 10


@dataclass(frozen=True)
class KurtosisMap:
    points: Floats
    spacing: float
    values: Floats


def render_meg(
    *,
    network: MegNetwork,
    sources: Sources,
    sensors: Floats,
    kurtosis: KurtosisMap,
    windows: Sequence[Mapping[str, NDArray[Any]] | None],
    components: Sequence[Component],
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    """Render the report as one self-contained HTML page.

    `sensors` is (sensors, 3), in metres. `windows` holds each method's coupling by window.
    """
    distinct, colours = _distinct(network.sources), _colours(network)
    once = network.model_copy(update={"sources": distinct})
    summary = summary_blocks(once, colours, sources.timeline.duration_s, _MAX_CARDS, params)
    cards: list[Block] = [
        _card(one, colours[one.name], sources) for one in network.sources[:_MAX_CARDS]
    ]
    if (more := len(network.sources) - _MAX_CARDS) > 0:
        cards.append(Paragraph(f"The tables above list {counted(more, 'more source')}."))
    kept_out = [(c.name, c.label, c.reason) for c in components if c.label in ("heart", "eye")]
    left_out = [Table(["Component", "Taken for", "Why"], kept_out)] if kept_out else []
    over_time = [block for own in windows for block in link_course_blocks(own, network.links)]
    return render_page(
        "MEG network",
        [
            Section("Summary", [*summary, *choice_blocks(provenance)]),
            Section("The two methods", _agreement(network, colours)),
            Section("The sources of ICA", [_dipoles(network, sensors, kurtosis)]),
            Section("The beamformer's kurtosis map", [_kurtosis(network, colours, kurtosis)]),
            Section("What to bear in mind", [*warning_blocks(network.warnings), *left_out]),
            *(
                Section(f"Which source leads, by {title}", _links(network, colours, method))
                for method, title in _METHODS.items()
            ),
            Section("The links over time", over_time),
            Section("Each source", cards),
            Section("Candidates", candidate_blocks(network, sources)),
            *record_sections(params, {"steps": network.steps, **provenance}),
        ],
    )


def _distinct(sources: Sequence[MegSource]) -> list[MegSource]:
    """The first of each pair of twins, and all the others."""
    order = {source.name: k for k, source in enumerate(sources)}
    return [s for s in sources if s.same_as is None or order[s.name] < order[s.same_as]]


def _agreement(network: MegNetwork, colours: Mapping[str, str]) -> list[Block]:
    named, rows = {source.name: source for source in network.sources}, []
    for source in _distinct(network.sources):
        pair = {one.method: one for one in (source, named.get(source.same_as or "")) if one}
        row: list[Any] = []
        for method in _METHODS:
            if one := pair.get(method):  # type: ignore[call-overload]
                place = ", ".join(str(round(value)) for value in one.position_mm)
                row += [Swatch(one.name, colours[one.name]), place, verdict(one)]
            else:
                row += ["not found", "", ""]
        apart = np.linalg.norm(np.ptp([one.position_mm for one in pair.values()], axis=0))
        rows.append([*row, f"{apart:.1f}" if len(pair) > 1 else ""])
    place_of = ["x, y, z (mm)", "Location"]
    caption = (
        "A source that both methods found is more likely real. They share the recording and the "
        "head model, so their agreement does not narrow its radius."
    )
    header = ["ICA", *place_of, "Beamformer", *place_of, "Apart (mm)"]
    return [Table(header, rows, (6,), caption)] if rows else []


def _draw_source(views: Views, source: MegSource, colour: str) -> None:
    position, radius = np.array(source.position_mm) / 1e3, source.confidence_radius_mm / 1e3
    views.source(source.name, position, radius, source.reliability, colour)


def _colours(network: MegNetwork) -> dict[str, str]:
    """Give each source a colour, which twins share."""
    colours = source_colours(_distinct(network.sources))
    return {s.name: colours.get(s.name) or colours[s.same_as or ""] for s in network.sources}


@contextmanager
def meg_figure(
    network: MegNetwork, sensors: Floats, searched: Floats, methods: Iterable[str] = tuple(_METHODS)
) -> Iterator[Figure]:
    """Draw the sensors, the `searched` points and the sources from three sides, given in metres."""
    with three_views(np.vstack([sensors, searched]), network.frame) as views:
        for axes, flat in views.each(searched):
            axes.fill(*flat[ConvexHull(flat).vertices].T, color="#eef1f4", zorder=0)
        for axes, flat in views.each(sensors):
            axes.scatter(flat[:, 0], flat[:, 1], s=5, color=FAINT, linewidths=0, zorder=1)
        # Twins lie together, and their names would cover each other.
        own = [source for source in network.sources if source.method in methods]
        names = [source.name for source in own]
        for k, source in enumerate(own[:_MAX_DRAWN]):
            if source.same_as not in names[:k]:
                _draw_source(views, source, _colours(network)[source.name])
        yield views.figure


def _dipoles(network: MegNetwork, sensors: Floats, grid: KurtosisMap) -> Image:
    caption = (
        "Grey dots are the sensors, and the shaded area was searched. A circle is the 95% "
        "confidence radius: solid if reliable, dashed if uncertain, dotted if unreliable. "
    )
    with meg_figure(network, sensors, grid.points, ["ica"]) as figure:
        return Image(data_uri(figure), "The sources of ICA", caption + frame_note(network.frame))


def _kurtosis(network: MegNetwork, colours: Mapping[str, str], grid: KurtosisMap) -> Image:
    highest, step = max(float(grid.values.max()), 1), grid.spacing * 1e3
    with three_views(grid.points, network.frame, margin=0.6, height=3.2) as views:
        for axes, flat in views.each(grid.points):
            cells = np.rint((flat - flat.min(axis=0)) / step).astype(int)
            image = np.full(cells.max(axis=0) + 1, np.nan)
            np.fmax.at(image, tuple(cells.T), grid.values)
            edges = (
                flat.min(axis=0)[k] + step * (np.arange(image.shape[k] + 1) - 0.5) for k in (0, 1)
            )
            mesh = axes.pcolormesh(*edges, image.T, cmap="Purples", vmin=0, vmax=highest, zorder=0)
        for source in [one for one in network.sources if one.method == "lcmv"][:_MAX_DRAWN]:
            _draw_source(views, source, colours[source.name])
        views.figure.colorbar(mesh, views.figure.add_axes(box(views.figure, 9.95, 0.4, 0.12, 1.8)))
        caption = (
            "The greatest excess kurtosis along each line of sight, which is 0 without spikes. "
            "Sources are drawn where they were located, which need not be on a peak."
        )
        return Image(data_uri(views.figure), "The kurtosis map", caption)


def _links(network: MegNetwork, colours: Mapping[str, str], method: str) -> list[Block]:
    own = {one.name: colours[one.name] for one in network.sources if one.method == method}
    return link_blocks(own, [link for link in network.links if link.source in own])


def _card(source: MegSource, colour: str, sources: Sources) -> Card:
    image = course_image(sources, sources.names.index(source.name), colour)
    return Card(Swatch(source.name, colour), verdict(source), [reasons(source), image])
