"""The tables and the one report that many cells leave."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

from jaxgate import __version__
from jaxgate.cells import sketch
from jaxgate.cells import tables as cell_tables
from jaxgate.cells.plot import plot_cells
from jaxgate.cells.results import Summary
from jaxgate.files import Files
from jaxgate.report.pages import render
from jaxgate.report.style import png
from jaxgate.report.tables import Table

Pictures = Mapping[str, tuple[str, bytes]]  # by file name, a caption and a PNG

_ACROSS = (
    "Each cell with its 95 % interval, in the order of cells.csv; the line and the band are the "
    "mean and its interval. A cross is a value that its cell does not determine (on the frame if "
    "it lies beyond), and a ring an outlier."
)
_FITS = (
    "Every fit",
    "Data in grey and the fit in blue, both as means of neighbouring samples, for up to 12 sweeps. "
    "For a cell's own report, run jaxgate fit on its result.json.",
)


def files_of(
    summary: Summary,
    pictures: Pictures | None = None,
    tables: Sequence[Table] = (),
    gallery: tuple[str, str] = _FITS,
) -> Files:
    """With further pictures and tables, and the heading and the caption of the cells' sketches."""
    shown = dict(pictures or {})
    if summary.means and sum(cell.converged for cell in summary.cells) > 1:
        shown["parameters.png"] = _ACROSS, png(plot_cells(summary))
    page = _render(
        "cells.html",
        summary,
        sketch=sketch,
        more=tables,
        gallery=gallery,
        pictures=[(text, base64.b64encode(image).decode()) for text, image in shown.values()],
        outliers={name for mean in summary.means for name in mean.outliers},
        version=__version__,
    )
    return {
        "cells.csv": cell_tables.cells_csv(summary),
        "means.csv": cell_tables.means_csv(summary),
        "differences.csv": cell_tables.differences_csv(summary),
        "parameters.png": None,
        **{name: image for name, (_, image) in shown.items()},
        "report.html": page,
    }


def fragment(summary: Summary) -> str:
    return _render("cells_tables.html", summary, more=(), pictures=())


def _render(template: str, summary: Summary, **values: Any) -> str:
    return render(template, summary=summary, tables=cell_tables, **values)
