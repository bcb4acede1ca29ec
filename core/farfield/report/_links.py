"""The directed graph, as a figure and a table."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from farfield.report._figure import INK, SOFT, WIDTH, box, canvas, data_uri, short
from farfield.report._page import Block, Image, Paragraph, Table
from farfield.results._network import Link

_MAX_NODES = 10
_MAX_ROWS = 30


def link_blocks(colours: Mapping[str, str], links: Sequence[Link]) -> list[Block]:
    """Show the links as a graph and a table. `colours` holds the sources, best first."""
    if len(colours) < 2:
        return []
    if not links:
        return [Paragraph("No link was found between the sources, so none is shown to lead.")]
    strongest = sorted(links, key=lambda link: -link.strength)[:_MAX_ROWS]
    rows = [
        [
            f"{link.source} {'→' if link.direction else '—'} {link.target}",
            f"{link.lag_ms:.0f}",
            f"{link.strength:.2f}",
            f"{link.direction:.2f}" if link.direction else "no leader",
        ]
        for link in strongest
    ]
    caption = (
        "Strength is the share of one signal's variance that the other explains. Direction is 1 "
        "when all the evidence names the same leader. Coming first does not prove driving."
    )
    if len(links) > _MAX_ROWS:
        caption += f" These are the {_MAX_ROWS} strongest of {len(links)} links."
    header = ["Link", "Lag (ms)", "Strength", "Direction"]
    return [_graph(colours, strongest), Table(header, rows, (1, 2, 3), caption)]


def _graph(colours: Mapping[str, str], links: Sequence[Link]) -> Image:
    linked = {name for link in links for name in (link.source, link.target)}
    names = [name for name in colours if name in linked][:_MAX_NODES]
    arrows = [link for link in links if link.direction]
    names.sort(key=lambda name: sum((a.target == name) - (a.source == name) for a in arrows))
    gap = min(2.6, (WIDTH - 1) / max(len(names), 1))
    places = {name: (rank - (len(names) - 1) / 2) * gap for rank, name in enumerate(names)}
    drawn = [link for link in links if link.source in places and link.target in places]
    rises = [_rise(places[link.source], places[link.target], gap, link) for link in drawn]
    top, bottom = max([0.2, *rises]) + 0.25, min([-0.2, *rises]) - 0.25
    with canvas(top - bottom) as figure:
        axes = figure.add_axes(box(figure, 0, 0, WIDTH, top - bottom))
        axes.set(xlim=(-WIDTH / 2, WIDTH / 2), ylim=(bottom, top))
        axes.set_axis_off()
        for link, rise in zip(drawn, rises, strict=True):
            width = 1 + 2.5 * link.strength / (drawn[0].strength or 1)
            _arc(axes, places[link.source], places[link.target], rise, width, link)
        for name, place in places.items():
            axes.plot(place, 0, "o", ms=38, mfc="white", mec=colours[name], mew=2.5)
            axes.text(place, 0, short(name, 7), ha="center", va="center", weight="bold")
        caption = (
            "Leaders stand to the left. An arrow points from the earlier source to the later, and "
            "is thicker for a stronger link. A dashed line names no leader."
        )
        return Image(data_uri(figure), "The graph of links between the sources", caption)


def _rise(start: float, stop: float, gap: float, link: Link) -> float:
    """Give the height of a link's arc, in inches.

    Neighbours join in a line; other links arch above, or below when they name no leader.
    """
    skipped = round(abs(stop - start) / gap) - 1
    return 0.0 if not skipped else (0.4 + 0.27 * skipped) * (1 if link.direction else -1)


def _arc(axes: Axes, start: float, stop: float, rise: float, width: float, link: Link) -> None:
    middle = (start + stop) / 2
    bend = -2 * rise / (stop - start)
    axes.add_patch(
        FancyArrowPatch(
            (start, 0),
            (stop, 0),
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>" if link.direction else "-",
            linestyle="-" if link.direction else "--",
            color=INK if link.direction else SOFT,
            linewidth=width,
            mutation_scale=13,
            shrinkA=22,
            shrinkB=22,
        )
    )
    axes.text(middle, rise + 0.05, f"{link.lag_ms:.0f} ms", ha="center", va="bottom")
