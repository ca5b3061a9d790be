"""The look that all figures share. Figures are made without pyplot, so no global state changes."""

from io import BytesIO

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from numpy.typing import NDArray


def new_figure(width: float = 8.0, height: float = 5.0) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def colors(count: int) -> NDArray[np.float64]:
    """One colour for each member of an ordered family."""
    return colormaps["viridis"](np.linspace(0.0, 0.88, count))


def plain(text: str) -> str:
    """Text from a user's file, kept from being read as a formula."""
    return "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
