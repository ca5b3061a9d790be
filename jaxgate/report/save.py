"""The folder of files that a fit or a comparison leaves."""

import base64
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxgate.files import Files, write_files
from jaxgate.report import posterior_tables, tables, verdict
from jaxgate.report.fit_plots import plot_fit, plot_models, plot_profiles
from jaxgate.report.gating_plots import plot_activation, plot_delays
from jaxgate.report.pages import render
from jaxgate.report.posterior_plots import plot_bands, plot_pairs
from jaxgate.report.style import png
from jaxgate.stored import FORMAT_VERSION, Comparison, Outcome, protocol_of, strict_json
from jaxgate.traces.tidy import text_cell

_COLUMNS = "file,kind,sweep,hold_mV,test_mV,unit,time_ms,data,fit,residual,voltage_mV"
_DESCRIPTIONS = {
    "fit.png": "The data, the fit and the residuals",
    "activation.png": "Activation and its time course. Dots and lines are read in the same way, "
    "from the data and from the fitted sweeps; a change within five times the noise is not timed",
    "delays.png": "Delay against holding potential, in the data and in the fit",
    "profiles.png": "Profile likelihoods",
    "pairs.png": "Draws from the posterior, with a colour for each chain. The cross is the fit",
    "bands.png": "Predictive bands: at each time, 95 % of the posterior's curves, and of new data",
}


def save_report(outcome: Outcome | Sequence[Comparison], folder: str | os.PathLike[str]) -> Path:
    """Write what `fit` or `compare` returned as the command does; returns the HTML page's path.

    All files are made before any is replaced, so a failure leaves earlier results whole.

    Example:
        >>> jg.save_report(jg.fit(jg.read("hh1952"), model="hh"), "results/hh").name
        'report.html'
    """
    files = _of_fit(outcome) if isinstance(outcome, Outcome) else _of_comparison(outcome)
    write_files(Path(folder), files)
    return Path(folder, "report.html")


def _of_fit(result: Outcome) -> Files:
    pictures = _pictures([result], plot_fit(result), plot_profiles(result))
    page = _page(verdict.of_fit(result), tables.parameters(result), [result], pictures)
    numbers = {"curves.csv": _curves(result), "draws.csv": posterior_tables.draws_csv(result)}
    return {"result.json": result.to_json(), **numbers, **pictures, **page}


def _of_comparison(judged: Sequence[Comparison]) -> Files:
    results = [each.result for each in judged]
    pictures = _pictures(results, plot_models(results), None)
    names = ("model", "converged", "n_free", "n_points", "rms", "unit", "aicc", "noise", "pore")
    rows = [
        {name: getattr(each.result, name) for name in names}
        | {"inactivation": tables.inactivates(each.result), "held_out_rms": each.held_out_rms}
        for each in judged
    ]
    data = [
        {key: file[key] for key in ("name", "kind", "unit", "sha256")} for file in results[0].data
    ]
    summary = strict_json({"format_version": FORMAT_VERSION, "data": data, "models": rows})
    files: Files = {"comparison.json": summary, "draws.csv": None, **pictures}
    for result in results:
        folder = "".join(c if c.isalnum() or c == "-" else "_" for c in result.model)
        files |= {
            f"{folder}/result.json": result.to_json(),
            f"{folder}/curves.csv": _curves(result),
        }
    return files | _page(
        verdict.of_comparison(judged), tables.comparison(judged), results, pictures
    )


def _pictures(
    results: list[Outcome], fit: Figure, profiles: Figure | None
) -> dict[str, bytes | None]:
    figures = fit, plot_activation(results), plot_delays(results), profiles
    drawn = plot_pairs(results[0]), plot_bands(results[0])
    pairs = zip(_DESCRIPTIONS, (*figures, *drawn), strict=True)
    return {name: None if figure is None else png(figure) for name, figure in pairs}


def _page(
    lines: verdict.Verdict, summary: tables.Table, results: list[Outcome], pictures: dict[str, Any]
) -> Files:
    images = {_DESCRIPTIONS[k]: base64.b64encode(x).decode() for k, x in pictures.items() if x}
    values = {"verdict": lines, "summary": summary, "results": results, "images": images}
    page = render("report.html", **values)
    return {"report.html": page}


def _curves(result: Outcome) -> str:
    return tables.as_csv(_COLUMNS.split(","), _samples(result))


def _samples(result: Outcome) -> Iterator[tuple[str, ...]]:
    sweeps = [sweep for file in result.data for sweep in file["sweeps"]]
    for curve, sweep in zip(result.curves, sweeps, strict=True):
        file = result.data[curve.file]
        unit = "share opened" if file["quantity"] == "latency_ms" else file["unit"]
        labels = [text_cell(label) for label in (file["name"], file["kind"] or "", curve.name)]
        start = (*labels, f"{curve.hold_mV:.10g}", f"{curve.test_mV:.10g}", unit)
        voltage = protocol_of(sweep).voltage(curve.time_ms)
        columns = curve.time_ms, curve.data, curve.fitted, curve.data - curve.fitted, voltage
        rows = zip(*(map("{:.10g}".format, column.tolist()) for column in columns), strict=True)
        yield from (start + row for row in rows)
