"""What every report says about located sources, whichever sensors recorded them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from farfield._sources import Sources
from farfield.report._choices import NONE_CHOSEN
from farfield.report._figure import INK, PALETTE, box, canvas, data_uri
from farfield.report._page import (
    Badge,
    Block,
    Callout,
    Card,
    Image,
    Paragraph,
    Swatch,
    Table,
    Tone,
    counted,
)
from farfield.report._traces import (
    busiest,
    draw_course,
    draw_mean_spike,
    draw_profile,
    fastest,
    in_background_sd,
)
from farfield.results._network import LocatedSource, Point, RankedSource, SpikeNetwork

_TONES: dict[str, Tone] = {"reliable": "good", "uncertain": "caution", "unreliable": "bad"}
_GREY = "#737d87"
_CANDIDATES_DRAWN = 2


def source_colours(sources: Sequence[LocatedSource]) -> dict[str, str]:
    """Give each source a colour, in their order. An unreliable source is grey."""
    unused = iter(PALETTE)
    return {s.name: _GREY if s.reliability == "unreliable" else next(unused, INK) for s in sources}


def verdict(source: LocatedSource) -> Badge:
    return Badge(source.reliability, _TONES[source.reliability])


def summary_blocks(
    network: SpikeNetwork,
    colours: Mapping[str, str],
    duration_s: float,
    detailed: int,
    params: Mapping[str, Any],
) -> list[Block]:
    """Make the headline and the table of sources.

    The first `detailed` sources give only their main reasons, since a card gives all.
    """
    if not network.sources and params.get("components") == []:
        return [NONE_CHOSEN]
    if not network.sources:
        lines = [f"Nothing in the {duration_s:,.0f} s analysed was judged epileptic."]
        if network.candidates:
            lines.append(f"{_doubtful(network)}, listed below. That is not a finding.")
        lines += [
            "This does not rule one out. It may have been silent, faint or far from the sensors.",
            "A longer recording, or one in sleep, may hold more spikes.",
        ]
        return [Callout("No epileptic source found", lines)]
    header = ["Source", "Epileptic", "Location", "Why", "x, y, z (mm)", "95% radius (mm)", "Near"]
    header += ["Fit", "Spikes", "Out-strength"]
    rows: list[list[str | Badge | Swatch | list[str]]] = [
        [
            Swatch(source.name, colours[source.name]),
            probability_text(source),
            verdict(source),
            source.reasons[: 2 if rank < detailed else None],
            _coordinates(source.position_mm),
            f"{source.confidence_radius_mm:.1f}",
            _near(source),
            f"{source.gof:.2f}",
            str(source.n_spikes),
            f"{source.out_strength:.2f}",
        ]
        for rank, source in enumerate(network.sources)
    ]
    caption = (
        "Epileptic is the probability that the events are spikes. Location is the trust in the "
        f"position alone. Positions are in the frame “{network.frame}”. Fit is the share of the "
        "source's map that one dipole explains. Out-strength sums the links that the source leads."
    )
    return [_headline(network, duration_s), Table(header, rows, (1, 4, 5, 7, 8, 9), caption)]


def probability_text(source: LocatedSource) -> str:
    if source.probability is None:
        return "–"
    if source.probability > 0.99:
        return ">99%"
    return "<1%" if source.probability < 0.01 else f"{source.probability:.0%}"


def _doubtful(network: SpikeNetwork) -> str:
    return f"{counted(len(network.candidates), 'candidate')} may or may not be epileptic"


def candidate_blocks(network: SpikeNetwork, sources: Sources) -> list[Block]:
    """List the doubtful sources, and draw the events of the first few for the reader to judge."""
    if not network.candidates:
        return []
    rows: list[list[str | Badge]] = [
        [
            one.name,
            probability_text(one),
            one.judgement or "",
            verdict(one),
            _coordinates(one.position_mm),
            _near(one),
        ]
        for one in network.candidates
    ]
    caption = (
        "Normal brain gives such candidates too. They take no part in the summary or the links, "
        "unless a reviewer accepts them."
    )
    header = ["Candidate", "Epileptic", "Why", "Location", "x, y, z (mm)", "Near"]
    cards = [
        Card(
            Swatch(one.name, _GREY),
            None,
            [course_image(sources, sources.names.index(one.name), _GREY)],
        )
        for one in network.candidates[:_CANDIDATES_DRAWN]
    ]
    return [Table(header, rows, (1, 4), caption), *cards]


def reasons(source: LocatedSource) -> Paragraph:
    lines = [source.judgement, *source.reasons] if source.judgement else list(source.reasons)
    if second := source.second_dipole:
        lines.append(
            f"A second dipole, marked ′, lies at {_coordinates(second.position_mm)} mm, "
            f"within {second.confidence_radius_mm:.1f} mm."
        )
    return Paragraph(" ".join(lines))


def _coordinates(position_mm: Point) -> str:
    return ", ".join(str(round(value)) for value in position_mm)


def _headline(network: SpikeNetwork, duration_s: float) -> Callout:
    first = network.sources[0]
    reliable = sum(source.reliability == "reliable" for source in network.sources)
    title = (
        f"{counted(len(network.sources), 'epileptic source')} in {duration_s:,.0f} s of recording, "
        f"{reliable or 'none'} reliably located"
    )
    place = f"The location of {first.name} is {first.reliability}"
    if first.reliability == "unreliable":
        lines = [f"{place}. Do not rely on its coordinates."]
    else:
        near = f" Near: {_near(first)}." if _near(first) else ""
        lines = [f"{place}, with a 95% radius of {first.confidence_radius_mm:.1f} mm.{near}"]
    followers = [
        f"{link.target} by {link.lag_ms:.0f} ms"
        for link in network.links
        if link.source == first.name and link.direction
    ]
    # Stored results from before leaders were tested lack the field, and had the leader first.
    is_untested = "leader" not in network.model_fields_set
    if followers and (is_untested or network.leader == first.name):
        lines.append(f"{first.name} leads {', '.join(followers)}.")
    elif len(network.sources) > 1 and network.leader is None:
        lines.append("No source is shown to lead the others.")
    if network.candidates:
        lines.append(f"Besides, {_doubtful(network)}.")
    return Callout(title, lines, _TONES[first.reliability])


def _near(source: RankedSource) -> str:
    parts = [source.label] if source.label else []
    if source.nearest_contact and source.nearest_contact_mm is not None:
        parts.append(f"{source.nearest_contact} at {source.nearest_contact_mm:.0f}\u00a0mm")
    return ", ".join(parts)


def course_image(sources: Sources, row: int, colour: str) -> Image:
    """Draw the whole time course, its busiest seconds, the mean spike, and the map by channel."""
    name, timeline = sources.names[row], sources.timeline
    course = in_background_sd(sources.courses[row])
    spikes = sources.spikes.get(name, np.empty(0, int))
    with canvas(4.0) as figure:
        whole = figure.add_axes(box(figure, 0.42, 2.95, 10, 0.8))
        draw_course(whole, course, timeline, spikes, colour, slice(0, len(course)))
        whole.set_title("Time course, s")
        excerpt, span = (
            figure.add_axes(box(figure, 0.42, 1.6, 7.2, 0.85)),
            busiest(spikes if len(spikes) else fastest(course, timeline), timeline),
        )
        draw_course(excerpt, course, timeline, spikes, colour, span)
        excerpt.set_title("The shaded stretch, s")
        whole.axvspan(*excerpt.get_xlim(), color=colour, alpha=0.1, lw=0)
        mean = figure.add_axes(box(figure, 8.1, 0.25, 2.3, 2.2))
        draw_mean_spike(mean, course, timeline, spikes, colour)
        if sources.maps is not None:
            profile = figure.add_axes(box(figure, 0.42, 0.25, 7.2, 0.85))
            peak = np.abs(sources.maps[:, row]).max() or 1
            draw_profile(profile, sources.channels, sources.maps[:, row] / peak, colour)
            profile.set_title("Map by channel, relative to the largest")
        caption = (
            "Amplitudes are in standard deviations of the background. Triangles mark the detected "
            "spikes, and the band around their mean holds 80% of them."
        )
        return Image(data_uri(figure), f"The time course, mean spike and map of {name}", caption)
