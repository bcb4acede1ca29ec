"""What a workflow returns to a caller: its answer, which prints, plots and saves its report."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial
from html import escape
from importlib.metadata import PackageNotFoundError, version
from io import BytesIO
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

import numpy as np
from matplotlib.figure import Figure

from farfield._sources import Sources
from farfield._types import Answer, Floats
from farfield.io._local_files import PathLike
from farfield.report._page import counted
from farfield.report._source import probability_text
from farfield.results._network import Link, RankedSource, SpikeNetwork

A = TypeVar("A", bound=Answer)
S = TypeVar("S", bound=RankedSource)

Drawing = Callable[[], AbstractContextManager[Figure]]


def library_provenance() -> dict[str, Any]:
    """What a report records of a call that no service ran."""
    versions = {}
    for package in ("farfield", "mne", "numpy", "scipy"):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {"versions": versions}


def _png(figure: Figure) -> bytes:
    image = BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


class Result(ABC, Generic[A]):
    """The outcome of a workflow. It needs none of the input files, and can be pickled."""

    def __init__(self, title: str, answer: A, report: Callable[[], str], drawing: Drawing) -> None:
        self._title, self._answer, self._report, self._drawing = title, answer, report, drawing

    @abstractmethod
    def _summary(self) -> tuple[str, list[list[str]], list[str]]:
        """A headline, a table whose first row is its header, and the lines below it."""

    def to_dict(self) -> dict[str, Any]:
        """The result as the service answers it in JSON. ``steps`` is empty, for no jobs ran."""
        return self._answer.model_dump(mode="json")

    def save_report(self, path: PathLike) -> Path:
        """Write the report as one self-contained HTML page, and return its path."""
        target = Path(path).expanduser()
        target.write_text(self._report(), encoding="utf-8")
        return target

    def plot(self) -> Figure:
        """Draw the main figure of the report.

        Returns
        -------
        matplotlib.figure.Figure
            It shows in a notebook and has ``savefig``. It is made without pyplot, so no window
            opens.
        """
        with self._drawing() as figure:
            # IPython shows a bare figure only once pyplot has been used, or if it has this.
            vars(figure)["_repr_png_"] = partial(_png, figure)
            return figure

    def __repr__(self) -> str:
        headline, table, notes = self._summary()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join([f"{self._title}: {headline}", *rows, *notes])

    def _repr_html_(self) -> str:
        headline, table, notes = self._summary()
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for k, row in enumerate(table)
            for tag in ["td" if k else "th"]
        )
        lines = "".join(f"<li>{escape(note)}</li>" for note in notes)
        title = f"<p><strong>{escape(self._title)}</strong>: {escape(headline)}</p>"
        return f"<div>{title}<table>{rows}</table><ul>{lines}</ul></div>"


class NetworkResult(Result[SpikeNetwork], Generic[S]):
    """Located epileptic sources and the links between them."""

    def __init__(
        self,
        title: str,
        answer: SpikeNetwork,
        report: Callable[[], str],
        drawing: Drawing,
        courses: Sources,
    ) -> None:
        super().__init__(title, answer, report, drawing)
        self._courses = courses

    @property
    def sources(self) -> list[S]:
        """What is judged epileptic, best first. Empty when the recording holds no such source.

        Each has a ``name``, ``position_mm``, ``confidence_radius_mm`` (95%), ``gof``, the
        ``reliability`` of its position with ``reasons``, the ``probability`` that it is epileptic,
        ``n_spikes`` and ``out_strength``.
        """
        return cast(list[S], list(self._answer.sources))

    @property
    def candidates(self) -> list[S]:
        """What may be epileptic, the most probable first. These take no part in the links."""
        return cast(list[S], list(self._answer.candidates))

    @property
    def links(self) -> list[Link]:
        """Each has a ``source``, ``target``, ``strength``, and ``lag_ms`` by which source leads."""
        return list(self._answer.links)

    @property
    def leader(self) -> str | None:
        """The name of the source that leads in nine of ten resamplings, if one does."""
        return self._answer.leader

    @property
    def leader_stability(self) -> float | None:
        """The share of resamplings in which the apparent leader leads, named or not."""
        return self._answer.leader_stability

    @property
    def frame(self) -> str:
        """The coordinate frame of every position."""
        return self._answer.frame

    @property
    def warnings(self) -> list[str]:
        """What to bear in mind about the inputs and the fit."""
        return list(self._answer.warnings)

    def time_course(self, name: str) -> tuple[Floats, Floats]:
        """The times and values of a source or candidate.

        Returns
        -------
        times_s : ndarray, shape (samples,)
            Seconds from the recording's first sample. They jump where a span was left out.
        values : ndarray, shape (samples,)
            In arbitrary units.
        """
        values = self._courses.courses[self._courses.rows([name])[0]].copy()
        return self._courses.timeline.times(np.arange(len(values))), values

    def _summary(self) -> tuple[str, list[list[str]], list[str]]:
        counts = counted(len(self.sources), "source"), counted(len(self.candidates), "candidate")
        leader = f"{self.leader} leads" if self.leader else "no stable leader"
        rows = [
            [
                one.name + mark,
                ", ".join(f"{value:.1f}" for value in one.position_mm),
                f"{one.confidence_radius_mm:.1f}",
                one.reliability,
                probability_text(one),
                str(one.n_spikes),
            ]
            for mark, group in (("", self.sources), (" (candidate)", self.candidates))
            for one in group
        ]
        header = ["Source", "x, y, z (mm)", "95% radius (mm)", "Location", "P(epileptic)", "Spikes"]
        links = [
            f"{link.source} {'->' if link.direction else '--'} {link.target}: "
            f"strength {link.strength:.2f}, lag {link.lag_ms:.0f} ms"
            for link in self.links
        ]
        return (
            f"{', '.join(counts)}, {leader} (frame: {self.frame})",
            [header, *rows] if rows else [],
            [*links, *(f"Warning: {note}" for note in self.warnings)],
        )
