"""The report of a sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from farfield.io.electrodes._contacts import Contacts
from farfield.report._figure import INK, PALETTE, SOFT, box, canvas, data_uri
from farfield.report._page import (
    Callout,
    Facts,
    Image,
    Section,
    record_sections,
    render_page,
    warning_blocks,
)
from farfield.report._views import frame_note, three_views
from farfield.results._sweep import SweepPoint, SweepResult


def render_sweep(
    result: SweepResult,
    contacts: Contacts,
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    return render_page(
        "Sweep of ICA by distance",
        [
            Section("Summary", [_headline(result), _curves(result), _figures(result)]),
            Section("The spheres", [_spheres(result, contacts)]),
            Section("What to bear in mind", warning_blocks(result.warnings)),
            *record_sections(params, {"steps": result.steps, **provenance}),
        ],
    )


def _headline(result: SweepResult) -> Callout:
    title = "The correlation shows no clear limit of reach"
    if result.reach_mm is not None:
        title = f"The recovery of {result.reference} changes course at {result.reach_mm:.0f} mm"
    lines = [
        f"The reference is {result.reference}. Its shaft, {result.shaft}, is left out.",
        f"ICA recovers it best from the contacts within {result.best_radius_mm:.0f} mm, with a "
        f"correlation of {result.best_correlation:.2f}.",
        "Neighbouring points share most of their contacts, so the BIC favours a split too readily.",
    ]
    return Callout(title, lines)


def _figures(result: SweepResult) -> Facts:
    trends, change = result.trends, result.changepoint
    pairs = [
        (f"Slope {side} the best radius", "too few points" if at is None else f"{at:+.4f} per mm")
        for side, at in (("before", trends.before_per_mm), ("after", trends.after_per_mm))
    ]
    if change:
        pairs.append(("BIC of one line, and of two", f"{change.bic_one:.1f}, {change.bic_two:.1f}"))
    return Facts(pairs)


def _points(axes: Axes, points: Sequence[SweepPoint], title: str) -> None:
    radii_mm = [one.radius_mm for one in points]
    axes.plot(radii_mm, [one.correlation for one in points], "o", c=PALETTE[1], ms=4)
    evoked = np.array([one.evoked_correlation for one in points], float)
    axes.plot(radii_mm, evoked, "s", mec=PALETTE[0], mfc="none", ms=4)
    axes.set(title=title, xlabel="Radius (mm)", ylim=(0, 1.03))


def _curves(result: SweepResult) -> Image:
    with canvas(3.0) as figure:
        inside, outside = (figure.add_axes(box(figure, x, 0.45, 4.6, 2.25)) for x in (0.5, 5.7))
        _points(inside, result.growing, "Correlation, from the contacts within the radius")
        inside.axvline(result.best_radius_mm, c=SOFT, ls="--", lw=0.8)
        _points(outside, result.shrinking, "Correlation, from the contacts beyond the radius")
        if change := result.changepoint:
            radii_mm = np.array([one.radius_mm for one in result.shrinking])
            for section in (radii_mm < change.radius_mm, radii_mm >= change.radius_mm):
                outside.plot(radii_mm[section], np.array(change.fitted)[section], c=INK, lw=1)
            outside.axvline(change.radius_mm, c=SOFT, ls="--", lw=0.8)
        caption = (
            "Dots compare whole time courses, and squares their means over the trials. Dashes mark "
            "the best radius and the changepoint. The two fits are straight by rank, not by radius."
        )
        return Image(data_uri(figure), "Correlation with the reference against radius", caption)


def _spheres(result: SweepResult, contacts: Contacts) -> Image:
    centre = np.array(result.centre_mm) / 1e3
    with three_views(np.vstack([contacts.positions, centre]), result.frame) as views:
        views.contacts(contacts)
        for axes, (x, y) in views.each(centre):
            axes.plot(x, y, "+", c=PALETTE[0], ms=9, zorder=6)
            for radius_mm, line in ((result.best_radius_mm, "-"), (result.reach_mm, "--")):
                axes.add_patch(Circle((x, y), radius_mm or 0, fill=False, ec=PALETTE[0], ls=line))
        caption = "The solid circle is the best radius, and a dashed one the reach. "
        return Image(
            data_uri(views.figure), "Contacts and spheres", caption + frame_note(result.frame)
        )
