"""A stored `report.html` as plain data again, so that it can be laid out in another way.

The page is the one complete record of what a workflow reported, whichever version wrote it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser
from typing import get_args

from farfield.report._page import (
    Badge,
    Block,
    Callout,
    Card,
    Facts,
    Image,
    Paragraph,
    Section,
    Swatch,
    Table,
    Tone,
)

_EMPTY_TAGS = ("img", "meta", "br")


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    content: list["_Element | str"] = field(default_factory=list)

    @property
    def classes(self) -> list[str]:
        return self.attributes.get("class", "").split()

    @property
    def children(self) -> list["_Element"]:
        return [part for part in self.content if isinstance(part, _Element)]

    @property
    def text(self) -> str:
        parts = (part if isinstance(part, str) else part.text for part in self.content)
        return " ".join(" ".join(parts).split())

    def all(self, tag: str) -> Iterator["_Element"]:
        for child in self.children:
            yield from [child] if child.tag == tag else child.all(tag)

    def first(self, tag: str) -> "_Element":
        return next(self.all(tag), _Element(tag, {}))


class _Tree(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.open = [_Element("", {})]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        element = _Element(tag, {name: value or "" for name, value in attrs})
        self.open[-1].content.append(element)
        if tag not in _EMPTY_TAGS:
            self.open.append(element)

    def handle_endtag(self, tag: str) -> None:
        if tag == self.open[-1].tag:
            self.open.pop()

    def handle_data(self, data: str) -> None:
        self.open[-1].content.append(data)


def parse_page(html: str) -> tuple[str, list[Section]]:
    """Recover the arguments that `render_page` was given. A table's caption becomes a paragraph."""
    tree = _Tree()
    tree.feed(html)
    page = tree.open[0]
    sections = [Section(one.first("h2").text, _blocks(one)) for one in page.all("section")]
    return page.first("h1").text, sections


def _blocks(parent: _Element) -> list[Block]:
    return [_block(child) for child in parent.children if child.tag not in ("h2", "h3")]


def _block(element: _Element) -> Block:
    if "callout" in element.classes:
        return Callout(element.first("strong").text, _lines(element), _tone(element))
    if "scroll" in element.classes:
        return _table(element)
    match element.tag:
        case "figure":
            image = element.first("img").attributes
            return Image(image["src"], image["alt"], element.first("figcaption").text)
        case "dl":
            return Facts([(one.first("dt").text, one.first("dd").text) for one in element.children])
        case "article":
            name, *badge = element.first("h3").all("span")
            return Card(_swatch(name), _badge(badge[0]) if badge else None, _blocks(element))
    return Paragraph(element.text)


def _table(element: _Element) -> Table:
    header = list(element.all("th"))
    rows = [[_cell(cell) for cell in row.all("td")] for row in element.first("tbody").all("tr")]
    numeric = [column for column, name in enumerate(header) if "number" in name.classes]
    return Table([name.text for name in header], rows, numeric)


def _cell(cell: _Element) -> str | Badge | Swatch | list[str]:
    span = cell.first("span")
    if "badge" in span.classes:
        return _badge(span)
    if "named" in span.classes:
        return _swatch(span)
    return _lines(cell) or cell.text


def _lines(element: _Element) -> list[str]:
    return [line.text for line in element.all("li")]


def _tone(element: _Element) -> Tone:
    tones: tuple[Tone, ...] = get_args(Tone)
    return next((tone for tone in tones if tone in element.classes), "plain")


def _badge(span: _Element) -> Badge:
    return Badge(span.text, _tone(span))


def _swatch(span: _Element) -> Swatch:
    return Swatch(span.text, span.first("i").attributes["style"].removeprefix("background:"))
