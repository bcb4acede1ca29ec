"""The report of responses to events."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from farfield._types import Floats
from farfield.io.electrodes._contacts import Contacts
from farfield.report._choices import NONE_CHOSEN, choice_blocks
from farfield.report._figure import INK, SOFT, box, canvas, data_uri
from farfield.report._page import (
    Badge,
    Block,
    Callout,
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
from farfield.report._source import reasons, source_colours, verdict
from farfield.report._traces import draw_profile
from farfield.report._views import frame_note, three_views
from farfield.results._evoked import EvokedNetwork, EvokedSource
from farfield.results._network import LocatedSource

_MOST_CARDS = 5
_MOST_COMPONENTS = 12


def render_evoked(
    *,
    network: EvokedNetwork,
    trials: Mapping[str, Any],
    contacts: Contacts,
    regions: Mapping[str, Floats],
    params: Mapping[str, Any],
    provenance: Mapping[str, Any],
) -> str:
    """Write the report as HTML. `trials` holds the arrays of the artifact `trials.npz`."""
    colours = source_colours(network.sources)
    cards: list[Block] = [
        Card(
            Swatch(one.name, colours[one.name]),
            verdict(one),
            [reasons(one), _trials_image(one, trials, row, colours[one.name])],
        )
        for row, one in enumerate(network.sources[:_MOST_CARDS])
    ]
    where = "Where the responses lie" if network.sources else "The contacts"
    summary = [NONE_CHOSEN] if params.get("components") == [] else _summary(network, colours)
    return render_page(
        "SEEG evoked responses",
        [
            Section("Summary", [*summary, *choice_blocks(provenance)]),
            Section(where, [_overview(network, contacts, regions)]),
            Section("What to bear in mind", warning_blocks(network.warnings)),
            Section("Each response", cards),
            Section("The mean on the contacts", _peak_blocks(network, trials)),
            Section("The t-test of ICA's components", _component_blocks(network)),
            *record_sections(params, {"steps": network.steps, **provenance}),
        ],
    )


def _place(source: LocatedSource) -> str:
    return ", ".join(str(round(value)) for value in source.position_mm)


def _summary(network: EvokedNetwork, colours: Mapping[str, str]) -> list[Block]:
    start, stop = network.window_ms
    scope = f"{network.n_trials} trials on {len(network.channels)} channels"
    if not network.sources:
        lines = [
            f"Nothing responds between {start:.0f} and {stop:.0f} ms in {scope}.",
            "This does not rule a response out. It may be faint, late or far from the contacts.",
            "Check that the events are the right ones, and on the recording's clock.",
        ]
        return [Callout("No response found", lines)]
    first = network.sources[0]
    line = (
        f"The strongest, {first.name}, peaks at {first.response.latency_ms:.0f} ms. Its location "
        f"is {first.reliability}, with a 95% radius of {first.confidence_radius_mm:.1f} mm."
    )
    header = ["Source", "Location", "Why", "x, y, z (mm)", "95% radius (mm)", "Near", "Map"]
    header += ["Fit", "Peak (ms)", "Peak (µV)", "p"]
    rows: list[list[str | Badge | Swatch | list[str]]] = [
        [
            Swatch(one.name, colours[one.name]),
            verdict(one),
            one.reasons[:2],
            _place(one),
            f"{one.confidence_radius_mm:.1f}",
            f"{one.label or ''} {one.nearest_contact} at {one.nearest_contact_mm:.0f}\u00a0mm",
            one.response.locality or "",
            f"{one.gof:.2f}",
            f"{one.response.latency_ms:.0f}",
            f"{one.response.amplitude * 1e6:.1f}",
            f"{one.response.p_value:.2g}",
        ]
        for one in network.sources
    ]
    caption = (
        f"Positions are in the frame “{network.frame}”. A local map falls abruptly beside one "
        "contact. p is against random signs of the trials, and is never below 0.0005."
    )
    title = f"{counted(len(network.sources), 'response')} in {scope}"
    return [
        Callout(title, [line], verdict(first).tone),
        Table(header, rows, (3, 4, 7, 8, 9, 10), caption),
    ]


@contextmanager
def evoked_figure(
    network: EvokedNetwork, contacts: Contacts, regions: Mapping[str, Floats]
) -> Iterator[Figure]:
    """Draw the contacts and the responses from three sides. The style holds until the exit."""
    colours = source_colours(network.sources)
    places = np.array([one.position_mm for one in network.sources]).reshape(-1, 3) / 1e3
    with three_views(np.vstack([contacts.positions, places]), network.frame) as views:
        views.contacts(contacts)
        for one, place in zip(network.sources, places, strict=True):
            colour = colours[one.name]
            if one.reliability != "unreliable":
                views.region(regions[one.name], colour)
            views.source(one.name, place, one.confidence_radius_mm / 1e3, one.reliability, colour)
            if second := one.second_dipole:
                at, radius = np.array(second.position_mm) / 1e3, second.confidence_radius_mm / 1e3
                views.source(f"{one.name}′", at, radius, one.reliability, colour)
        yield views.figure


def _overview(network: EvokedNetwork, contacts: Contacts, regions: Mapping[str, Floats]) -> Image:
    legend = "A circle is the 95% radius, and a shaded patch the region of near-best fit. "
    caption = f"The contacts that were used. {legend if network.sources else ''}"
    with evoked_figure(network, contacts, regions) as figure:
        return Image(
            data_uri(figure), "Contacts and responses", caption + frame_note(network.frame)
        )


def _trials_image(source: EvokedSource, stored: Mapping[str, Any], row: int, colour: str) -> Image:
    times_ms, trials = stored["times_s"] * 1e3, stored["trials"][row] * 1e6
    mean, error = trials.mean(axis=0), 1.96 * trials.std(axis=0) / np.sqrt(len(trials))
    with canvas(3.7) as figure:
        wave = figure.add_axes(box(figure, 0.5, 1.6, 4.6, 1.8))
        for start, stop in source.response.significant_ms:
            wave.axvspan(start, stop, color=SOFT, alpha=0.12, lw=0)
        wave.fill_between(times_ms, mean - error, mean + error, color=colour, alpha=0.25, lw=0)
        wave.plot(times_ms, mean, color=colour)
        wave.set(title="Mean, µV against ms", xlim=times_ms[[0, -1]])
        raster, limit = figure.add_axes(box(figure, 5.7, 1.6, 4.6, 1.8)), np.abs(trials).mean() * 4
        extent = (times_ms[0], times_ms[-1], len(trials) + 0.5, 0.5)
        raster.imshow(trials, "PuOr_r", aspect="auto", extent=extent, vmin=-limit, vmax=limit)
        raster.set_title(f"Single trials, from -{limit:.0f} µV (purple) to {limit:.0f} µV (brown)")
        profile = figure.add_axes(box(figure, 0.5, 0.25, 9.8, 0.8))
        draw_profile(profile, stored["channels"].tolist(), stored["maps"][:, row], colour)
        profile.set_title("Map by channel, relative to the largest")
        caption = (
            f"What this source puts on {source.response.peak_channel}. The band is the mean's 95% "
            "interval, and grey marks where the t-test passes."
        )
        return Image(data_uri(figure), f"The mean, trials and map of {source.name}", caption)


def _peak_blocks(network: EvokedNetwork, stored: Mapping[str, Any]) -> list[Block]:
    times_ms = stored["times_s"] * 1e3
    with canvas(2.2) as figure:
        axes = figure.add_axes(box(figure, 0.5, 0.25, 9.8, 1.7))
        axes.plot(times_ms, stored["evoked"].T * 1e6, color=INK, lw=0.4, alpha=0.45)
        axes.set(title="Each channel's mean, µV against ms", xlim=times_ms[[0, -1]])
        if network.evoked_peak:
            axes.axvline(network.peak_latency_ms, color=SOFT, ls="--", lw=0.8)
        image = Image(data_uri(figure), "The mean of the trials on every channel")
    if (peak := network.evoked_peak) is None:
        return [image]
    first = network.sources[0]
    apart_mm = np.linalg.norm(np.subtract(peak.position_mm, first.position_mm))
    text = (
        f"For comparison, a scan at the peak, at {network.peak_latency_ms:.0f} ms, gives "
        f"{_place(peak)} mm, with a fit of {peak.gof:.2f} and a radius of "
        f"{peak.confidence_radius_mm:.1f} mm. That is {apart_mm:.1f} mm from {first.name}."
    )
    return [image, Paragraph(text)]


def _component_blocks(network: EvokedNetwork) -> list[Block]:
    passed = [one for one in network.components if one.significant_ms]
    rows = [
        [
            one.name,
            one.locality or "",
            ", ".join(f"{start:.0f} to {stop:.0f}" for start, stop in one.significant_ms),
            f"{one.largest_t:.1f}",
            f"{one.p_value:.2g}",
        ]
        for one in sorted(passed, key=lambda one: -one.largest_t)[:_MOST_COMPONENTS]
    ]
    text = (
        f"The rule of López-Madrona 2023 passes {len(passed)} of {len(network.components)} "
        "components. That rule bounds no rate of false alarms, and one source may reach many."
    )
    table = Table(["Component", "Map", "Significant (ms)", "Largest t", "p"], rows, (3, 4))
    return [Paragraph(text), table] if rows else [Paragraph(text)]
