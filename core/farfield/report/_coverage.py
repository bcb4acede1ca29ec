"""The report of an implantation's coverage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm

from farfield._types import Floats
from farfield.forward._head import SourceSpace
from farfield.io.electrodes._contacts import Contacts
from farfield.report._figure import box, data_uri
from farfield.report._page import (
    Block,
    Callout,
    Image,
    Section,
    Table,
    record_sections,
    render_page,
    warning_blocks,
)
from farfield.report._views import frame_note, three_views
from farfield.results._coverage import CoverageResult, Place

_LEVELS_MM = (0, 2, 3, 5, 10, 20, 50)


@dataclass(frozen=True)
class ErrorMaps:
    """The implantation as it is, and then with any proposed shafts."""

    space: SourceSpace
    errors: Sequence[Floats]
    contacts: Sequence[Contacts]


def render_coverage(
    result: CoverageResult,
    maps: ErrorMaps,
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    through = _cut_point(result, maps)
    titles = ("The expected error", "With the proposed shafts")
    return render_page(
        "Coverage of the implantation",
        [
            Section("Summary", _summary(result, params)),
            *(
                Section(title, [_slices(maps.space, errors, contacts, through)])
                for title, errors, contacts in zip(titles, maps.errors, maps.contacts, strict=False)
            ),
            Section("The targets", _places(result.targets)),
            Section("Blind places between the shafts", _places(result.blind_spots)),
            Section("What to bear in mind", warning_blocks(result.warnings)),
            *record_sections(params, provenance),
        ],
    )


def _summary(result: CoverageResult, params: Mapping[str, Any]) -> list[Block]:
    limit, now = f"{params['limit_mm']:g} mm", result.current
    lines = [
        f"That is for a source of {params['moment_nam']:g} nA·m, averaged {params['n_events']} "
        f"times, in {params['background_uv']:g} µV of background.",
        "All that lies over 45 mm from every contact is blind too, and is not mapped.",
    ]
    if not result.blind_spots:
        lines.append("No place between the shafts is blind.")
    if result.proposed:
        gain = result.proposed.covered_cm3 - now.covered_cm3
        lines.insert(1, f"The proposed shafts add {gain:.0f} cm³.")
    header = ["", "Within 5 mm (cm³)", f"Within {limit} (cm³)", "Blind (cm³)"]
    rows = [
        [
            name,
            *(f"{size:.0f}" for size in (one.within_5_mm_cm3, one.covered_cm3, one.blind_cm3)),
        ]
        for name, one in (("As implanted", now), ("With the proposed shafts", result.proposed))
        if one
    ]
    title = f"A source can be located within {limit} in {now.covered_cm3:.0f} cm³"
    return [Callout(title, lines), Table(header, rows, (1, 2, 3))]


def _places(places: Sequence[Place]) -> list[Block]:
    if not places:
        return []
    header = ["Near", "x, y, z (mm)", "Error (mm)", "With the proposed shafts (mm)"]
    shown = 3 if places[0].proposed_error_mm is None else 4
    rows = [
        [
            f"{one.label or ''} {one.nearest_contact} at {one.nearest_contact_mm:.0f}\u00a0mm",
            ", ".join(str(round(value)) for value in one.position_mm),
            f"{one.error_mm:.1f}",
            f"{one.proposed_error_mm or 0:.1f}",
        ][:shown]
        for one in places
    ]
    return [Table(header[:shown], rows, (1, 2, 3))]


def _cut_point(result: CoverageResult, maps: ErrorMaps) -> Floats:
    """The grid point nearest the first target, else the proposed shafts, else the contacts."""
    real, points = maps.contacts[0].positions, maps.space.points
    added = maps.contacts[-1].positions[len(real) :]
    wanted = (added if len(added) else real).mean(axis=0)
    if result.targets:
        wanted = np.array(result.targets[0].position_mm) / 1e3
    return points[np.linalg.norm(points - wanted, axis=1).argmin()]


def _slices(space: SourceSpace, errors: Floats, contacts: Contacts, through: Floats) -> Image:
    origin = space.points.min(axis=0)
    index = np.rint((space.points - origin) / space.spacing).astype(int)
    volume = np.full(index.max(axis=0) + 1, np.nan)
    volume[tuple(index.T)] = errors * 1e3
    cut = np.rint((through - origin) / space.spacing).astype(int)
    edges = np.array([origin - space.spacing / 2, space.points.max(axis=0) + space.spacing / 2])
    style: dict[str, Any] = {"origin": "lower", "aspect": "auto", "alpha": 0.75, "zorder": -1}
    style |= {"cmap": colormaps["RdYlBu_r"], "norm": BoundaryNorm(_LEVELS_MM, 256)}
    with three_views(space.points, contacts.frame, margin=0.7) as views:
        for (axes, corners), along in zip(views.each(edges), (2, 1, 0), strict=True):
            extent = (corners[0, 0], corners[1, 0], corners[0, 1], corners[1, 1])
            picture = axes.imshow(volume.take(cut[along], along).T, extent=extent, **style)
        views.contacts(contacts)
        bar = views.figure.add_axes(
            box(views.figure, 9.9, 0.3, 0.12, views.figure.get_figheight() - 0.6)
        )
        views.figure.colorbar(picture, bar).set_label("Expected error (mm)")
        x, y, z = through * 1e3
        caption = (
            f"Slices at z = {z:.0f}, y = {y:.0f} and x = {x:.0f} mm, under all the contacts, in "
            f"the slice or not. {frame_note(contacts.frame)}"
        )
        return Image(data_uri(views.figure), "The expected error in three slices", caption)
