"""A report as a PDF on A4, marked as a research result on every page."""

import io
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from reportlab import platypus, rl_config
from reportlab.lib.pagesizes import A4
from reportlab.lib.utils import ImageReader
from reportlab.pdfgen.canvas import Canvas

from farfield.report import _pdf_tables
from farfield.report._figure import SOFT
from farfield.report._page import Block, Callout, Card, Facts, Image, Paragraph, Section, Table
from farfield.report._pdf_text import BOLD_FONT, FONT, markup, style
from farfield.report._print import MARK, NOTICE, TONES, pixels

_MARGIN, _TOP, _BOTTOM = 42, 62, 46
_WIDTH, _HEIGHT = A4[0] - 2 * _MARGIN, A4[1] - _TOP - _BOTTOM
_ROOM_AFTER_HEADING = 90


def render_pdf(title: str, byline: str, sections: Sequence[Section]) -> bytes:
    """Render a report as a PDF. The same arguments give the same bytes."""
    # ASCII85 would make the figures a quarter larger, and takes seconds in Python.
    rl_config.useA85 = False
    story = [
        platypus.Paragraph(markup(title), style(19, bold=True)),
        platypus.Paragraph(markup(byline), style(9, SOFT)),
    ]
    for section in sections:
        story += _headed(markup(section.title), 12.5, section.blocks)
    file = io.BytesIO()
    frame = platypus.Frame(_MARGIN, _BOTTOM, _WIDTH, _HEIGHT, 0, 0, 0, 0)
    platypus.BaseDocTemplate(
        file,
        pagesize=A4,
        pageTemplates=[platypus.PageTemplate(frames=[frame], onPage=partial(_margins, title))],
        title=f"{MARK}: {title}",
        author="Farfield",
        creator="Farfield",
        subject=NOTICE,
        lang="en",
        invariant=True,
        initialFontName=FONT,
    ).build(story)
    return file.getvalue()


def _margins(title: str, canvas: Canvas, document: Any) -> None:
    ink, tint = TONES["bad"]
    top = A4[1] - _TOP + 14
    canvas.setFillColor(tint)
    canvas.rect(_MARGIN, top, _WIDTH, 18, stroke=0, fill=1)
    canvas.setFillColor(ink)
    canvas.setFont(BOLD_FONT, 8.5)
    canvas.drawString(_MARGIN + 7, top + 6, MARK)
    canvas.setFont(FONT, 8.5)
    canvas.drawRightString(_MARGIN + _WIDTH - 7, top + 6, NOTICE)
    canvas.setFillColor(SOFT)
    canvas.setFont(FONT, 7.5)
    canvas.drawString(_MARGIN, _BOTTOM - 20, f"Farfield · {title}")
    canvas.drawRightString(_MARGIN + _WIDTH, _BOTTOM - 20, f"Page {document.page}")


def _headed(heading: str, size: float, blocks: Sequence[Block]) -> list[platypus.Flowable]:
    """Keep a heading with what follows, so that it is never the last thing on a page."""
    parts = [part for block in blocks for part in _flowables(block)]
    title = platypus.Paragraph(heading, style(size, bold=True, spaceBefore=size, spaceAfter=4))
    room = _ROOM_AFTER_HEADING
    for part in parts:
        if isinstance(part, _Figure):
            room += part.height
        if not isinstance(part, platypus.Paragraph):
            break
    if parts and isinstance(parts[0], platypus.CondPageBreak):
        room = parts.pop(0).height + 2.5 * size
    return [platypus.CondPageBreak(min(room, _HEIGHT - 1)), title, *parts]


def _flowables(block: Block) -> Iterator[platypus.Flowable]:
    match block:
        case Paragraph():
            yield platypus.Paragraph(markup(block.text), style(8.5, spaceBefore=3, spaceAfter=3))
        case Callout():
            yield _pdf_tables.callout(block, _WIDTH)
        case Facts():
            yield _pdf_tables.facts(block, _WIDTH)
        case Table():
            yield _pdf_tables.table(block, _WIDTH)
        case Image():
            yield _Figure(block)
        case Card():
            verdict = f" · {_pdf_tables.toned(block.badge)}" if block.badge else ""
            yield from _headed(_pdf_tables.named(block.title) + verdict, 10.5, block.blocks)


class _Figure(platypus.Flowable):
    """A picture and its caption, which stay on one page."""

    def __init__(self, image: Image) -> None:
        super().__init__()
        self._pixels = pixels(image)
        self._caption = platypus.Paragraph(markup(image.caption), style(7.5, SOFT))
        self._below = self._caption.wrap(_WIDTH, _HEIGHT)[1] + 3
        room = _HEIGHT - _ROOM_AFTER_HEADING - self._below
        scale = min(_WIDTH / self._pixels.width, room / self._pixels.height)
        self._size = (self._pixels.width * scale, self._pixels.height * scale)
        self.width, self.height = _WIDTH, self._size[1] + self._below
        self.spaceBefore = self.spaceAfter = 6

    def draw(self) -> None:
        left = (_WIDTH - self._size[0]) / 2
        self.canv.drawImage(ImageReader(self._pixels), left, self._below, *self._size)
        self._caption.drawOn(self.canv, 0, 0)
