"""The report of a workflow that locates and ranks sources."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from farfield._sources import Sources
from farfield._types import Floats
from farfield.io.electrodes._contacts import Contacts
from farfield.report._choices import choice_blocks
from farfield.report._figure import data_uri
from farfield.report._links import link_blocks
from farfield.report._markers import Marker, marker_images
from farfield.report._page import (
    Block,
    Callout,
    Card,
    Image,
    Paragraph,
    Section,
    Swatch,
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
from farfield.results._network import RankedSource, SecondDipole, SpikeNetwork

_MAX_CARDS = 5
_MAX_DRAWN = 10


def render_network(
    *,
    title: str,
    network: SpikeNetwork,
    sources: Sources,
    contacts: Contacts,
    map_contacts: Floats,
    regions: Mapping[str, Floats],
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
    markers: Sequence[Marker] = (),
) -> str:
    """Render the report as one self-contained HTML page.

    `map_contacts` is (channels of `sources`, 3): where to draw each channel's map value, or NaN.
    `regions` holds each source's grid points of near-best fit. Both are in metres.
    """
    colours = source_colours(network.sources)
    drawn = network.sources[:_MAX_DRAWN]
    extent = _extent(network, contacts)

    def draw_sources(views: Views) -> None:
        for source in drawn:
            if source.reliability != "unreliable":
                _draw(views, source, colours[source.name])

    def marker_section(marker: Marker) -> Section:
        images = marker_images(marker, contacts, extent, draw_sources)
        notes = [Paragraph(note) for note in marker.warnings if note not in network.warnings]
        return Section(marker.title, [Callout(marker.summary), *images, *notes])

    cards: list[Block] = [
        _card(source, colours[source.name], sources, contacts, map_contacts, regions)
        for source in network.sources[:_MAX_CARDS]
    ]
    if (more := len(network.sources) - _MAX_CARDS) > 0:
        cards.append(Paragraph(f"The summary lists {counted(more, 'more source')}."))
    with network_figure(network, contacts) as figure:
        overview = Image(data_uri(figure), "Contacts and sources", _legend(network))
    summary = summary_blocks(network, colours, sources.timeline.duration_s, _MAX_CARDS, params)
    return render_page(
        title,
        [
            Section("Summary", [*summary, *choice_blocks(provenance)]),
            Section("Where the sources lie" if drawn else "The contacts", [overview]),
            Section("What to bear in mind", warning_blocks(network.warnings)),
            Section("Which source leads", link_blocks(colours, network.links)),
            *map(marker_section, markers),
            Section("Each source", cards),
            Section("Candidates", candidate_blocks(network, sources)),
            *record_sections(params, {"steps": network.steps, **provenance}),
        ],
    )


@contextmanager
def network_figure(network: SpikeNetwork, contacts: Contacts) -> Iterator[Figure]:
    """Draw the contacts and sources from three sides. The report's style holds until the exit."""
    colours = source_colours(network.sources)
    with three_views(_extent(network, contacts), network.frame) as views:
        views.contacts(contacts)
        for source in network.sources[:_MAX_DRAWN]:
            _draw(views, source, colours[source.name])
        yield views.figure


def _extent(network: SpikeNetwork, contacts: Contacts) -> Floats:
    return np.vstack([contacts.positions, *map(_reach, network.sources[:_MAX_DRAWN])])


def _legend(network: SpikeNetwork) -> str:
    if not network.sources:
        return frame_note(network.frame)
    return (
        "A circle is the 95% confidence radius. A dot in a solid circle is reliable, a diamond in "
        "a dashed circle uncertain, and a grey cross in a dotted circle unreliable. "
        + (f"The first {_MAX_DRAWN} are drawn. " if len(network.sources) > _MAX_DRAWN else "")
        + frame_note(network.frame)
    )


def _dipoles(source: RankedSource) -> list[tuple[str, Floats, float]]:
    """Each dipole's name, position and confidence radius, in metres."""
    named: dict[str, RankedSource | SecondDipole | None] = {
        source.name: source,
        f"{source.name}′": source.second_dipole,
    }
    return [
        (name, np.array(dipole.position_mm) / 1000, dipole.confidence_radius_mm / 1000)
        for name, dipole in named.items()
        if dipole
    ]


def _reach(source: RankedSource) -> Floats:
    """Corners that keep a source in view. A vast radius may run off the edge."""
    return np.array(
        [at + side * min(radius, 0.015) for _, at, radius in _dipoles(source) for side in (-1, 1)]
    )


def _draw(views: Views, source: RankedSource, colour: str) -> None:
    for name, position, radius in _dipoles(source):
        views.source(name, position, radius, source.reliability, colour)


def _card(
    source: RankedSource,
    colour: str,
    sources: Sources,
    contacts: Contacts,
    map_contacts: Floats,
    regions: Mapping[str, Floats],
) -> Card:
    row = sources.names.index(source.name)
    blocks: list[Block] = [reasons(source), course_image(sources, row, colour)]
    # A close-up would lend an unreliable position a precision that it lacks.
    if source.reliability != "unreliable":
        values = np.zeros(1) if sources.maps is None else sources.maps[:, row]
        region = regions.get(source.name, np.empty((0, 3)))
        blocks.append(_close_up(source, colour, contacts, map_contacts, values, region))
    return Card(Swatch(source.name, colour), verdict(source), blocks)


def _close_up(
    source: RankedSource,
    colour: str,
    contacts: Contacts,
    map_contacts: Floats,
    values: Floats,
    region: Floats,
) -> Image:
    centre = np.array(source.position_mm) / 1000
    reach = np.clip(1.2 * max(source.nearest_contact_mm or 0, source.confidence_radius_mm), 15, 60)
    extent = np.vstack([centre - reach / 1000, centre + reach / 1000, _reach(source)])
    with three_views(extent, contacts.frame, height=2.3, template=False) as views:
        views.contacts(contacts)
        views.region(region, colour)
        if values.any():
            views.values(map_contacts, values / np.abs(values).max(), "PuOr_r", -1, 1)
        _draw(views, source, colour)
        caption = (
            "Close up. Discs are the map, brown positive and purple negative. The shaded patch is "
            f"the region of near-best fit, {source.region_volume_mm3:,.0f} mm³."
        )
        return Image(data_uri(views.figure), f"The map of {source.name} in space", caption)
