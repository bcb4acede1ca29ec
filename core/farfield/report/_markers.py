"""A value for each channel, such as a spike rate, drawn on the contacts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from farfield._types import Bools, Floats
from farfield.io.electrodes._contacts import Contacts
from farfield.report._figure import box, data_uri
from farfield.report._page import (
    Callout,
    Image,
    Section,
    record_sections,
    render_page,
    warning_blocks,
)
from farfield.report._views import Views, frame_note, three_views


@dataclass(frozen=True)
class Marker:
    title: str
    unit: str
    summary: str
    """What was found, in a sentence."""
    values: Floats
    positions: Floats
    """(channels, 3), in metres; NaN for a channel without a position."""
    warnings: Sequence[str] = ()

    @property
    def placed(self) -> Bools:
        return np.isfinite(self.positions.sum(axis=1))


def render_marker(
    marker: Marker,
    contacts: Contacts | None,
    details: Section,
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    """Render the page of one marker's own job."""
    images = marker_images(marker, contacts, contacts.positions) if contacts else []
    return render_page(
        marker.title,
        [
            Section("Summary", [Callout(marker.summary), *images]),
            Section("What to bear in mind", warning_blocks(marker.warnings)),
            details,
            *record_sections(params, provenance),
        ],
    )


def marker_images(
    marker: Marker,
    contacts: Contacts,
    extent: Floats,
    overlay: Callable[[Views], None] | None = None,
) -> list[Image]:
    """Draw a figure that holds `extent`, unless all values are zero. `overlay` draws on top."""
    if not marker.values.any():
        return []
    with three_views(extent, contacts.frame, margin=0.75, template=False) as views:
        views.contacts(contacts)
        discs = views.values(marker.positions, marker.values, "magma_r", 0, marker.values.max())
        if overlay:
            overlay(views)
        figure = views.figure
        bar = figure.add_axes(box(figure, 9.8, 0.27, 0.1, figure.get_figheight() - 0.55))
        figure.colorbar(discs, bar, label=marker.unit)
        caption = f"A larger, darker disc is a higher value. {frame_note(contacts.frame)}"
        if overlay:
            caption += " Sources whose location is unreliable are not drawn."
        if missing := np.count_nonzero(marker.values[~marker.placed]):
            caption += f" Channels with a value and no position, and so not drawn: {missing}."
        image = Image(data_uri(figure), f"{marker.title} on the contacts", caption)
    return [image]
