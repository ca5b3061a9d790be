"""The tables and the one report that many cells leave."""

import base64
from pathlib import Path

from jaxgate import __version__
from jaxgate.cells.records import Summary
from jaxgate.files import write_files
from jaxgate.report import cells_tables, sketch
from jaxgate.report.cells_plot import plot_cells
from jaxgate.report.pages import render
from jaxgate.report.style import png


def save_cells(summary: Summary, folder: Path) -> None:
    picture = png(plot_cells(summary)) if summary.means else None
    page = render(
        "cells.html",
        summary=summary,
        cells_tables=cells_tables,
        sketch=sketch,
        image=picture and base64.b64encode(picture).decode(),
        outliers={name for mean in summary.means for name in mean.outliers},
        version=__version__,
    )
    files = {
        "cells.csv": cells_tables.cells_csv(summary),
        "means.csv": cells_tables.means_csv(summary),
        "differences.csv": cells_tables.differences_csv(summary),
    }
    write_files(folder, {**files, "parameters.png": picture, "report.html": page})


def fragment(summary: Summary) -> str:
    return render("cells_tables.html", summary=summary, cells_tables=cells_tables)
