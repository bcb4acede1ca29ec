"""Three orthogonal views at one scale, and the things drawn in them. Positions are in metres."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Polygon
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.spatial import ConvexHull

from farfield._types import Floats
from farfield.io.electrodes._contacts import Contacts
from farfield.report._figure import FAINT, SOFT, WIDTH, box, canvas, short
from farfield.report._outline import template_outline

_PLANES = ((0, 1), (0, 2), (1, 2))
_TITLES = ("Axial, from above", "Coronal, from behind", "Sagittal, from the right")
_SIDES = (("L", "R"), ("P", "A"), ("I", "S"))
_TEMPLATE_MM = np.array([[-70, -104, -66], [70, 72, 80]])
_FRAMES = {
    "mni": "MNI space, over the template's outline, which is not this patient's brain",
    "scanner": "the scanner's RAS frame",
    "surface": "FreeSurfer's surface RAS frame",
    "acpc": "the AC-PC frame",
    "head": "the head frame",
}
_SYMBOLS = {"reliable": ("o", "-"), "uncertain": ("D", "--"), "unreliable": ("X", ":")}
_AROUND = np.array([[0, 15], [0, -15], [30, 6], [-30, 6], [30, -8], [-30, -8], [0, 26], [0, -26]])
_NUDGES = np.array([[0, 0], [0, 4], [0, -4], [0, 8], [0, -8]])
_HALO: list[Any] = [withStroke(linewidth=2.2, foreground="white")]


def frame_note(frame: str) -> str:
    if frame == "unknown":
        return (
            "The frame is unknown, so the axes are the coordinate file's own: "
            "left and right cannot be told."
        )
    return f"Millimetres in {_FRAMES.get(frame, frame)}. L and R point to the patient's sides."


@dataclass(frozen=True)
class Views:
    figure: Figure
    axes: tuple[Axes, ...]

    def each(self, positions: Floats) -> Iterator[tuple[Axes, Floats]]:
        """Each view, with the positions projected into it in millimetres."""
        for axes, plane in zip(self.axes, _PLANES, strict=True):
            yield axes, positions[..., plane] * 1000

    def contacts(self, contacts: Contacts) -> None:
        """Draw each shaft as a line of dots, named at its last contact."""
        shafts = np.array(contacts.shafts)
        rows = {name: np.flatnonzero(shafts == name) for name in dict.fromkeys(contacts.shafts)}
        for axes, points in self.each(contacts.positions):
            lines = []
            for name, own in rows.items():
                ends = _ends(contacts.positions[own], [contacts.names[row] for row in own])
                inner, outer = points[own[ends[0]]], points[own[ends[1]]]
                if _is_straight(contacts.positions[own]):
                    lines.append([inner, outer])
                away = (outer - inner + [0, 1e-6]) / np.linalg.norm(outer - inner + [0, 1e-6])
                if len(rows) <= 40:
                    offset = self._free_side(axes, outer, 9 * away + _NUDGES)
                    self._label(
                        axes, short(name, 8), outer, offset, color=SOFT, size=7.5, zorder=4.5
                    )
            axes.add_collection(LineCollection(lines, colors="#9aa7b3", linewidths=0.7, zorder=2))
            axes.scatter(points[:, 0], points[:, 1], s=6, color="#6b7a88", linewidths=0, zorder=3)

    def source(
        self, name: str, position: Floats, radius: float, reliability: str, colour: str
    ) -> None:
        """Draw a symbol and a confidence circle: the less reliable, the emptier and more broken."""
        symbol, line = _SYMBOLS[reliability]
        fill = to_rgba(colour, {"reliable": 0.25, "uncertain": 0.08}.get(reliability, 0))
        face = "white" if reliability == "uncertain" else colour
        size = 5 if reliability == "reliable" else 6
        for axes, point in self.each(position):
            centre = (point[0], point[1])
            axes.add_patch(Circle(centre, radius * 1000, fc=fill, ec=colour, ls=line, zorder=5))
            axes.plot(
                *point,
                symbol,
                ms=size,
                mfc=face,
                mec=colour,
                mew=1,
                zorder=6 if reliability == "unreliable" else 7,
            )
            text = f"({short(name)})" if reliability == "unreliable" else short(name)
            weight = "normal" if reliability == "unreliable" else "bold"
            self._label(
                axes,
                text,
                point,
                self._free_side(axes, point, _AROUND),
                color=colour,
                weight=weight,
                zorder=8,
            )

    def region(self, points: Floats, colour: str) -> None:
        """Draw the outline of a cloud of grid points."""
        if len(points) < 4:
            return
        for axes, flat in self.each(points):
            corners = flat[ConvexHull(flat, qhull_options="QJ").vertices]
            axes.add_patch(Polygon(corners, fc=to_rgba(colour, 0.16), lw=0, zorder=1))

    def values(self, positions: Floats, values: Floats, cmap: str, low: float, high: float) -> Any:
        """Draw discs whose size and colour show a value. Returns what a colour bar needs."""
        order = np.argsort(np.abs(values))
        order = order[np.isfinite(positions[order]).all(axis=1)]
        sizes = 5 + 110 * np.abs(values[order]) / high
        for axes, points in self.each(positions[order]):
            discs = axes.scatter(
                points[:, 0],
                points[:, 1],
                s=sizes,
                c=values[order],
                cmap=cmap,
                vmin=low,
                vmax=high,
                zorder=4,
            )
            discs.set(edgecolor=SOFT, linewidth=0.3)
        return discs

    def _label(self, axes: Axes, text: str, at: Floats, offset: Floats, **style: Any) -> None:
        axes.annotate(
            text,
            (at[0], at[1]),
            (offset[0], offset[1]),
            textcoords="offset points",
            ha="center",
            va="center",
            path_effects=_HALO,
            **style,
        )

    def _free_side(self, axes: Axes, point: Floats, offsets: Floats) -> Floats:
        """The first of `offsets`, in typographic points, that is clear of other labels."""
        to_points = 72 / self.figure.dpi
        labels: list[Any] = [text for text in axes.texts if hasattr(text, "xyann")]
        taken = [axes.transData.transform(t.xy) * to_points + t.xyann for t in labels]
        taken += [
            axes.transData.transform(line.get_xydata())[0] * to_points for line in axes.lines[:-1]
        ]
        if not taken:
            return offsets[0]
        places = axes.transData.transform(point) * to_points + offsets
        gaps = np.linalg.norm((places[:, None] - np.array(taken)) / [3, 1], axis=2).min(axis=1)
        return offsets[np.minimum(gaps, 9).argmax()]


@contextmanager
def three_views(
    extent: Floats, frame: str, *, height: float = 3.9, template: bool = True, margin: float = 0
) -> Iterator[Views]:
    """Views that hold the points `extent`, with `margin` inches left free on the right."""
    shown = extent[np.isfinite(extent).all(axis=1)] * 1000
    if (template and frame == "mni") or not len(shown):
        shown = np.vstack([shown, _TEMPLATE_MM])
    spans = np.maximum(np.ptp(shown, axis=0) + 22, 50)
    middle = (shown.max(axis=0) + shown.min(axis=0)) / 2
    room = WIDTH - margin - 3 * 0.5
    scale = min(room / (2 * spans[0] + spans[1]), height / spans[1:].max())
    spare = (room / scale - 2 * spans[0] - spans[1]) / 3
    tall = spans[1:].max()
    with canvas(tall * scale + 0.55) as figure:
        left, all_axes = 0.42, []
        for (across, up), title in zip(_PLANES, _TITLES, strict=True):
            wide = spans[across] + spare
            axes = figure.add_axes(box(figure, left, 0.27, wide * scale, tall * scale))
            axes.set_xlim(middle[across] - wide / 2, middle[across] + wide / 2)
            axes.set_ylim(middle[up] - tall / 2, middle[up] + tall / 2)
            _dress(axes, across, up, title, frame)
            left += wide * scale + 0.5
            all_axes.append(axes)
        yield Views(figure, tuple(all_axes))


def _dress(axes: Axes, across: int, up: int, title: str, frame: str) -> None:
    axes.spines[:].set_visible(True)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if frame == "unknown":
        axes.set_title(f"The file's {'xyz'[across]} (across) and {'xyz'[up]} (up)")
        return
    axes.set_title(title)
    places = ((0.03, 0.5), (0.97, 0.5), (0.5, 0.035), (0.5, 0.96))
    for (x, y), side in zip(places, _SIDES[across] + _SIDES[up], strict=True):
        axes.text(
            x,
            y,
            side,
            transform=axes.transAxes,
            ha="center",
            va="center",
            weight="bold",
            path_effects=_HALO,
            zorder=9,
        )
    if frame == "mni" and (outline := template_outline(3 - across - up)):
        axes.add_artist(PathPatch(outline, fill=False, ec=FAINT, lw=0.6, zorder=0))


def _ends(positions: Floats, names: list[str]) -> tuple[int, int]:
    """The two contacts furthest apart, the lower number first."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    pair = divmod(int(distances.argmax()), len(positions))
    inner, outer = sorted(pair, key=lambda row: (len(names[row]), names[row]))
    return inner, outer


def _is_straight(positions: Floats) -> bool:
    """Whether contacts lie along a line. A line would misrepresent a grid."""
    spreads = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return len(spreads) > 1 and bool(spreads[1] < 0.15 * spreads[0])
