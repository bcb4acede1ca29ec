"""A report as plain data, and the one template that turns it into a self-contained page."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

Tone = Literal["plain", "good", "caution", "bad"]


@dataclass(frozen=True)
class Badge:
    text: str
    tone: Tone


@dataclass(frozen=True)
class Swatch:
    """A name beside the colour that the figures give it."""

    text: str
    colour: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Callout:
    title: str
    lines: Sequence[str] = ()
    tone: Tone = "plain"


@dataclass(frozen=True)
class Image:
    uri: str
    alt: str
    caption: str = ""


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str | Badge | Swatch | list[str]]]
    numeric: Sequence[int] = ()
    """The columns to align right."""
    caption: str = ""


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Card:
    title: Swatch
    badge: Badge | None
    blocks: Sequence["Block"]


Block = Paragraph | Callout | Image | Table | Facts | Card


@dataclass(frozen=True)
class Section:
    """Left out of the page when it has no blocks."""

    title: str
    blocks: Sequence[Block]


def render_page(title: str, sections: Sequence[Section]) -> str:
    """Render a page that holds no script and loads nothing. All text is escaped."""
    return _template().render(title=title, sections=[s for s in sections if s.blocks])


def warning_blocks(warnings: Sequence[str]) -> list[Block]:
    return [Callout("Warnings", list(dict.fromkeys(warnings)), "caution")] if warnings else []


def record_sections(params: Mapping[str, Any], provenance: Mapping[str, Any]) -> list[Section]:
    """The sections that close every report."""
    rest = {key: value for key, value in provenance.items() if key not in ("params", "choices")}
    return [
        Section(title, [Facts(list(_flatten(record)))] if record else [])
        for title, record in (("Parameters", params), ("Provenance", rest))
    ]


def counted(n: int, noun: str) -> str:
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"


def _flatten(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, Mapping) and value:
            yield from _flatten(value, f"{prefix}{key}.")
        elif key == "annotation" and value:
            # An annotation's free text may name the patient.
            yield f"{prefix}{key}", "(given)"
        elif isinstance(value, str):
            yield f"{prefix}{key}", value
        else:
            yield f"{prefix}{key}", json.dumps(value, default=str, ensure_ascii=False)


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("farfield.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda value: type(value).__name__
    return environment.get_template("page.html")
