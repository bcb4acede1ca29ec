"""The report of a workflow that locates and ranks sources."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from farfield._sources import Sources
from farfield._types import Floats
from farfield.analyses._network import Network, RankedSource
from farfield.io._contacts import Contacts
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
from farfield.report._source import course_image, source_colours, summary_blocks, verdict
from farfield.report._views import Views, frame_note, three_views

_MAX_CARDS = 5
_MAX_DRAWN = 10


def render_network(
    *,
    title: str,
    network: Network,
    sources: Sources,
    contacts: Contacts,
    map_contacts: Floats,
    regions: Mapping[str, Floats],
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
    markers: Sequence[Marker] = (),
) -> str:
    """One self-contained HTML page.

    `map_contacts` is (channels of `sources`, 3): where to draw each channel's map value, or NaN.
    `regions` holds each source's grid points of near-best fit. Both are in metres.
    """
    colours = source_colours(network.sources)
    drawn = network.sources[:_MAX_DRAWN]
    extent = np.vstack([contacts.positions, *(_reach(source) for source in drawn)])

    def draw_sources(views: Views) -> None:
        for source in drawn:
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
    with three_views(extent, network.frame) as views:
        views.contacts(contacts)
        draw_sources(views)
        overview = Image(data_uri(views.figure), "Contacts and sources", _legend(network))
    return render_page(
        title,
        [
            Section("Summary", summary_blocks(network, colours, sources.timeline.duration_s)),
            Section("Where the sources lie" if drawn else "The contacts", [overview]),
            Section("What to bear in mind", warning_blocks(network.warnings)),
            Section("Which source leads", link_blocks(colours, network.links)),
            *(
                Section(
                    m.title,
                    [Paragraph(m.summary), *marker_images(m, contacts, extent, draw_sources)],
                )
                for m in markers
            ),
            Section("Each source", cards),
            *record_sections(params, {"steps": network.steps, **provenance}),
        ],
    )


def _legend(network: Network) -> str:
    if not network.sources:
        return frame_note(network.frame)
    return (
        "A circle is the 95% confidence radius. A dot in a solid circle is reliable, a diamond in "
        "a dashed circle uncertain, and a grey cross in a dotted circle unreliable. "
        + (f"The first {_MAX_DRAWN} are drawn. " if len(network.sources) > _MAX_DRAWN else "")
        + frame_note(network.frame)
    )


def _reach(source: RankedSource) -> Floats:
    """Corners that keep a source in view. A vast radius may run off the edge."""
    radius_mm = min(source.confidence_radius_mm, 15)
    return (np.array(source.position_mm) + np.array([[-radius_mm], [radius_mm]])) / 1000


def _draw(views: Views, source: RankedSource, colour: str) -> None:
    position = np.array(source.position_mm) / 1000
    radius = source.confidence_radius_mm / 1000
    views.source(source.name, position, radius, source.reliability, colour)


def _card(
    source: RankedSource,
    colour: str,
    sources: Sources,
    contacts: Contacts,
    map_contacts: Floats,
    regions: Mapping[str, Floats],
) -> Card:
    row = sources.names.index(source.name)
    centre = np.array(source.position_mm) / 1000
    reach = np.clip(1.2 * max(source.nearest_contact_mm or 0, source.confidence_radius_mm), 25, 60)
    extent = centre + np.array([[-reach], [reach]]) / 1000
    with three_views(extent, contacts.frame, height=2.3, template=False) as views:
        views.contacts(contacts)
        views.region(regions.get(source.name, np.empty((0, 3))), colour)
        if sources.maps is not None and (peak := np.abs(sources.maps[:, row]).max()):
            views.values(map_contacts, sources.maps[:, row] / peak, "PuOr_r", -1, 1)
        _draw(views, source, colour)
        caption = (
            "Close up. Discs are the map, orange positive and purple negative. The shaded patch is "
            "where a dipole fits at least 0.9 times as well as at the best point "
            f"({source.region_volume_mm3:,.0f} mm³)."
        )
        close_up = Image(data_uri(views.figure), f"The map of {source.name} in space", caption)
    blocks = [course_image(sources, row, colour), close_up]
    return Card(Swatch(source.name, colour), verdict(source), blocks)
