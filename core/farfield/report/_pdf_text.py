"""Text for the PDF. ReportLab's paragraphs take markup, and all text enters it through `markup`."""

from functools import cache
from html import escape
from itertools import groupby
from typing import Any

from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

from farfield.report._figure import INK
from farfield.report._print import BOLD, REGULAR

FONT, BOLD_FONT = "DejaVuSans", "DejaVuSans-Bold"
# Fonts that PDF viewers supply, each with an encoding that lists what it can show.
_EAST_ASIAN = {"HeiseiKakuGo-W5": "shift_jis", "STSong-Light": "gbk", "HYGothic-Medium": "euc_kr"}


@cache
def _glyphs() -> frozenset[int]:
    """Register the fonts, and return the characters that both weights have."""
    fonts = [TTFont(FONT, REGULAR), TTFont(BOLD_FONT, BOLD)]
    for font in (*fonts, *map(UnicodeCIDFont, _EAST_ASIAN)):
        pdfmetrics.registerFont(font)
    pdfmetrics.registerFontFamily(FONT, normal=FONT, bold=BOLD_FONT)
    return frozenset(fonts[0].face.charToGlyph.keys() & fonts[1].face.charToGlyph.keys())


def style(size: float, colour: str = INK, bold: bool = False, **more: Any) -> ParagraphStyle:
    _glyphs()
    font = BOLD_FONT if bold else FONT
    face = {"fontName": font, "fontSize": size, "bulletFontName": FONT, "bulletFontSize": size}
    return ParagraphStyle("", leading=1.35 * size, textColor=colour, **face, **more)


def _font_for(letter: str) -> str | None:
    if ord(letter) in _glyphs():
        return FONT
    return next((f for f, code in _EAST_ASIAN.items() if letter.encode(code, "ignore")), None)


def markup(text: str) -> str:
    """Turn text into markup for the PDF.

    A character that no font has is written as its code, so that two names stay apart.
    """
    parts = []
    for font, letters in groupby(text, _font_for):
        if font is None:
            parts += [f"[U+{ord(letter):04X}]" for letter in letters]
        else:
            run = escape("".join(letters), quote=False)
            parts.append(run if font == FONT else f'<font name="{font}">{run}</font>')
    return "".join(parts)
