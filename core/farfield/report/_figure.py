"""The look that all figures share, and their way into a page."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image as Raster

WIDTH = 10.5
"""Every figure is this many inches wide, so that text has one size throughout."""
INK, SOFT, FAINT = "#1c2733", "#566573", "#c9d1d9"
PALETTE = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""Okabe and Ito's colours, which stay apart in every common colour blindness."""

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": SOFT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": SOFT,
    "ytick.labelcolor": SOFT,
    "xtick.labelsize": 7.5,
    "ytick.labelsize": 7.5,
}


@contextmanager
def canvas(height: float) -> Iterator[Figure]:
    """Open a figure of `height` inches. Call `data_uri` before leaving, while the style holds."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield Figure(figsize=(WIDTH, height), dpi=150)


def box(
    figure: Figure, left: float, bottom: float, width: float, height: float
) -> tuple[float, float, float, float]:
    """Place axes by inches. Automatic layout would double the time to draw."""
    tall = figure.get_figheight()
    return left / WIDTH, bottom / tall, width / WIDTH, height / tall


def data_uri(figure: Figure) -> str:
    surface = FigureCanvasAgg(figure)
    surface.draw()
    pixels = Raster.frombuffer("RGBA", surface.get_width_height(), bytes(surface.buffer_rgba()))
    encoded = io.BytesIO()
    pixels.convert("RGB").save(encoded, "png", compress_level=3)
    return "data:image/png;base64," + base64.b64encode(encoded.getvalue()).decode()


def short(name: str, limit: int = 16) -> str:
    return name if len(name) <= limit else name[: limit - 1] + "…"
