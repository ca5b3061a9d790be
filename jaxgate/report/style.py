"""The look that all figures share. Figures are made without pyplot, so no global state changes."""

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps, font_manager, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import NDArray

from jaxgate.findings import printable

_DPI, _MOST_PIXELS = 110, 20_000  # along one side


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook displays a plain figure only once pyplot has been used."""
        return png(self)


def new_figure(width: float = 8.0, height: float = 5.0, layout: Any = "constrained") -> Figure:
    figure = _Shown(dpi=_DPI, layout=layout)
    resize(figure, width, height)
    return figure


def resize(figure: Figure, width: float, height: float) -> None:
    figure.set_size_inches(width, height)
    figure.set_dpi(min(_DPI, _MOST_PIXELS / max(width, height)))


def colors(count: int) -> NDArray[np.float64]:
    """One colour for each member of an ordered family."""
    return colormaps["viridis"](np.linspace(0.0, 0.88, count))


def logarithmic(axes: Axes, low: float, high: float, which: str = "y") -> None:
    """With plain numbers on the axis, and few enough of them for values in this range."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    marks = (1, 2, 5) if high < 20 * low else (1, 3) if high < 200 * low else (1,)
    axis.set_major_locator(LogLocator(subs=marks, numticks=6))
    axis.set_major_formatter("{x:.5g}")
    axis.set_minor_formatter(NullFormatter())


def short_ticks(axes: Axes, which: str = "y") -> None:
    """On a linear axis: each complete in itself, with no factor at the panel's corner."""
    axis = getattr(axes, f"{which}axis")

    def label(x: float, _: Any) -> str:
        is_zero = abs(x) <= 1e-9 * np.ptp(axis.get_view_interval())  # but for rounding
        return "0" if is_zero else f"{x:g}".replace("-", "\u2212")

    axis.set_major_formatter(label)


def plain(text: str) -> str:
    """Text from a user's file, kept from being read as a formula. A missing glyph becomes ?."""
    shown = (c if _has_glyph(c) else "?" for c in printable(text))
    return "".join(shown).replace("$", r"\$")


def _has_glyph(character: str) -> bool:
    files = (
        font_manager.findfont(font_manager.FontProperties(family=[family]))
        for family in rcParams["font.family"]
    )
    fonts = map(font_manager.get_font, files)
    return character.isascii() or any(font.get_char_index(ord(character)) for font in fonts)


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=figure.dpi)
    return buffer.getvalue()
