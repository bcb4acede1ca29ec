"""The PDF's tables and boxes. All may break across pages, within a row if need be."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from reportlab import platypus
from reportlab.lib.enums import TA_LEFT, TA_RIGHT
from reportlab.pdfbase.pdfmetrics import stringWidth

from farfield._types import Floats
from farfield.report._figure import FAINT, INK, SOFT
from farfield.report._page import Badge, Callout, Facts, Swatch, Table
from farfield.report._pdf_text import BOLD_FONT, FONT, markup, style
from farfield.report._print import TONES

Cell = str | Badge | Swatch | list[str]

_SIZE = 6.8
_PAD = 3
_INDENT = 1.25
_LONGEST_WORD = 90
_SHORT_CELL = 75


def named(swatch: Swatch) -> str:
    return f'<font color="{swatch.colour}">●</font>\u00a0{markup(swatch.text)}'


def toned(badge: Badge) -> str:
    return f'<font color="{TONES[badge.tone][0]}">{markup(badge.text)}</font>'


def _bullets(lines: Sequence[str], size: float) -> list[platypus.Paragraph]:
    indented = style(size, leftIndent=_INDENT * size)
    return [platypus.Paragraph(markup(line), indented, "•") for line in lines]


def _grid(
    rows: list[list[Any]], widths: Sequence[float], rules: list[Any], header: bool = False
) -> platypus.Table:
    common = [
        ("VALIGN", (0, 0), (-1, -1), "TOP"),
        ("LEFTPADDING", (0, 0), (-1, -1), _PAD),
        ("RIGHTPADDING", (0, 0), (-1, -1), _PAD),
    ]
    return platypus.Table(
        rows,
        list(widths),
        style=[*common, *rules],
        repeatRows=int(header),
        splitInRow=1,
        spaceBefore=4,
        spaceAfter=6,
    )


def callout(block: Callout, width: float) -> platypus.Table:
    ink, tint = TONES[block.tone]
    title = platypus.Paragraph(markup(block.title), style(9.5, bold=True))
    rules = [
        ("BACKGROUND", (0, 0), (-1, -1), tint),
        ("LINEBEFORE", (0, 0), (0, -1), 2.5, ink, "butt"),
        *((f"{side}PADDING", (0, 0), (-1, -1), 7) for side in ("LEFT", "RIGHT", "TOP", "BOTTOM")),
    ]
    return _grid([[[title, *_bullets(block.lines, 8.5)]]], [width], rules)


def facts(block: Facts, width: float) -> platypus.Table:
    """Lay out names and values: in two columns, read downwards, if the names are short enough."""
    name, value = style(_SIZE, SOFT), style(_SIZE)
    cells = [
        [platypus.Paragraph(markup(key), name), platypus.Paragraph(markup(text), value)]
        for key, text in block.pairs
    ]
    rules = [
        ("BACKGROUND", (0, 0), (-1, -1), TONES["plain"][1]),
        *((f"{side}PADDING", (0, 0), (-1, -1), 1) for side in ("TOP", "BOTTOM")),
    ]
    if any(stringWidth(key, FONT, _SIZE) > width / 4 - 2 * _PAD for key, _ in block.pairs):
        return _grid(cells, [0.4 * width, 0.6 * width], rules)
    half = (len(cells) + 1) // 2
    rows = [a + b for a, b in zip(cells[:half], [*cells[half:], ["", ""]], strict=False)]
    return _grid(rows, [width / 4] * 4, rules)


def table(block: Table, width: float) -> platypus.Table:
    sides = [TA_RIGHT if k in block.numeric else TA_LEFT for k in range(len(block.header))]
    header = [
        platypus.Paragraph(markup(name), style(_SIZE, SOFT, alignment=side))
        for name, side in zip(block.header, sides, strict=True)
    ]
    rows = [[_cell(one, side) for one, side in zip(row, sides, strict=True)] for row in block.rows]
    rules = [
        ("VALIGN", (0, 0), (-1, 0), "BOTTOM"),
        ("LINEBELOW", (0, 0), (-1, -1), 0.4, FAINT),
        ("LINEBELOW", (0, 0), (-1, 0), 0.6, SOFT),
    ]
    return _grid([header, *rows], _widths(block, width).tolist(), rules, header=True)


def _cell(cell: Cell, side: int) -> Any:
    if isinstance(cell, list):
        return _bullets(cell, _SIZE)
    if isinstance(cell, str):
        return platypus.Paragraph(markup(cell), style(_SIZE, alignment=side))
    text = named(cell) if isinstance(cell, Swatch) else toned(cell)
    return platypus.Paragraph(text, style(_SIZE, INK, bold=True))


def _extent(cell: Cell) -> tuple[float, float]:
    """The width that a cell needs, and the width at which it would not wrap."""
    if isinstance(cell, list):
        least, most = np.max([_extent(line) for line in cell], axis=0) + _INDENT * _SIZE
        return least, most
    if isinstance(cell, str):
        most = stringWidth(cell, FONT, _SIZE)
        return (most if most <= _SHORT_CELL else _longest_word(cell)), most
    most = stringWidth(f"● {cell.text}", BOLD_FONT, _SIZE)
    return min(most, _LONGEST_WORD), most


def _longest_word(text: str) -> float:
    widths = (stringWidth(word, FONT, _SIZE) for word in text.split())
    return float(min(max(widths, default=0), _LONGEST_WORD))


def _widths(block: Table, width: float) -> Floats:
    """Give each column the width that it needs, and a share of the rest, as a browser does."""
    header = [(_longest_word(name), stringWidth(name, FONT, _SIZE)) for name in block.header]
    extents = [header, *([_extent(cell) for cell in row] for row in block.rows)]
    least, most = np.max(extents, axis=0).T + 2 * _PAD + 1
    if least.sum() < width < most.sum():
        return np.asarray(least + (most - least) * (width - least.sum()) / (most - least).sum())
    chosen = most if most.sum() <= width else least
    return np.asarray(chosen * width / chosen.sum())
