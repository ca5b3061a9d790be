"""Many cells as tables: of text for the terminal and the report, and as CSV."""

from collections.abc import Iterable, Sequence
from typing import Any

from jaxgate.cells.results import Cell, Difference, Interval, Mean, Summary
from jaxgate.cells.summary import parameters_in
from jaxgate.report.tables import HEADLINES, Table, as_csv, interval, number
from jaxgate.traces.tidy import text_cell

_NO_INTERVAL = (None, None)


def headlines_first(means: Sequence[Mean]) -> list[Mean]:
    places = {name: place for place, name in enumerate(HEADLINES)}
    return sorted(means, key=lambda mean: places.get(mean.parameter, len(places)))


def means(summary: Summary) -> Table:
    kinds = sorted({cell.data.get("kind") or "" for cell in summary.cells} - {""})
    title = summary.heading + f" ({', '.join(kinds)})" * bool(kinds)
    if len(usable := [cell for cell in summary.cells if cell.converged]) == 1:
        rows = [
            [name, number(each.value), each.unit, interval(each), each.meaning]
            for name, each in usable[0].estimates.items()
        ]
        return Table(title, ["Parameter", "Value", "Unit", "95 % interval", "Meaning"], rows)
    grouped = any(cell.group for cell in summary.cells)
    columns = ["Mean", "Unit", "95 % interval", "Cells", "SD between", "SE within"]
    rows = [
        [x.parameter, *[x.group or "-"] * grouped, *_mean(x)]
        for x in headlines_first(summary.means)
    ]
    return Table(title, ["Parameter", *["Group"] * grouped, *columns], rows, summary.method)


def _mean(mean: Mean) -> list[str]:
    def spread(value: float | None) -> str:
        if value is None:
            return "-"
        return rounded(100 * value, 2) + " %" if mean.geometric else rounded(value, 2)

    return [
        "-" if mean.value is None else rounded(mean.value, 4),
        mean.unit + " (1 / mean rate)" * mean.harmonic,
        mean.reason or _span(mean.interval),
        f"{mean.n_determined} of {mean.n_cells}",
        *map(spread, (mean.spread, mean.within)),
    ]


def rounded(value: float, digits: int) -> str:
    """With no exponent below a million."""
    return f"{float(f'{value:.{digits}g}'):g}"


def _span(interval: Interval | None, digits: int = 4) -> str:
    return " to ".join(rounded(end, digits) for end in interval or ())


def differences(summary: Summary) -> Table:
    rows = [[_name(x), *_difference(x)] for x in summary.differences]
    return Table(
        "Differences between the groups",
        ["Parameter", "Groups", "Value", "Unit", "95 % interval"],
        rows,
        "A / B is the ratio of geometric means. Each interval holds on its own: among many, one in "
        "twenty misses by chance.",
    )


def _name(each: Difference) -> str:
    return "Q10 of " * each.q10 + each.parameter


def _difference(each: Difference) -> list[str]:
    return [
        f"{each.group} {'/' if each.ratio else '-'} {each.reference}",
        "-" if each.value is None else rounded(each.value, 3),
        each.unit,
        each.reason or _span(each.interval, 3) + " (not all cells)" * each.partial,
    ]


def cautions(summary: Summary) -> Table:
    rows = [[cell.name, "no", cell.reason or ""] for cell in summary.failed + summary.excluded]
    rows += [[cell.name, "yes", _doubts(cell)] for cell in doubtful(summary)]
    return Table("Cells that failed, were left out or are doubtful", ["Cell", "Used", "Why"], rows)


def _doubts(cell: Cell) -> str:
    return " ".join(cell.doubts).replace(f"{cell.data.get('name')}: ", "")


def doubtful(summary: Summary) -> list[Cell]:
    return [cell for cell in summary.cells if cell.doubts and not cell.reason]


def cells_csv(summary: Summary) -> str:
    first = ["name", "group", "converged", "rms", "noise", "unit"]
    last = ["outlier_in", "reason", "warnings", "kind", "source", "result", "doubts"]
    quality = list(dict.fromkeys(key for cell in summary.cells for key in cell.quality))
    last += quality
    # A user's model may have a parameter with the name of one of these.
    names = parameters_in(summary.cells)
    titles = [f"{name} (parameter)" if name in first + last else name for name in names]
    parts = "stderr", "low", "high", "determined", "unit"
    head = [*first, *titles, *(f"{title}_{part}" for title in titles for part in parts), *last]

    def row(cell: Cell) -> list[Any]:
        far = [mean.parameter for mean in summary.means if cell.name in mean.outliers]
        return [
            *(cell.name, cell.group, cell.converged, cell.rms, cell.noise, cell.data.get("unit")),
            *(cell.estimates[name].value if name in cell.estimates else None for name in names),
            *(part for name in names for part in _errors(cell, name)),
            *(" ".join(far), cell.reason, " ".join(cell.warnings), cell.data.get("kind")),
            *(cell.source, cell.stored and f"{cell.folder}/result.json", _doubts(cell)),
            *map(cell.quality.get, quality),
        ]

    return _csv(head, map(row, summary.cells + summary.excluded))


def _errors(cell: Cell, name: str) -> list[Any]:
    if (each := cell.estimates.get(name)) is None:
        return [None] * 5
    return [each.stderr, *(each.interval or _NO_INTERVAL), cell.determines(name), each.unit]


def means_csv(summary: Summary) -> str:
    head = "parameter group mean low high unit geometric n_cells n_determined"
    spreads = "sd_between sd_between_low sd_between_high se_within reason"
    rows = (
        [
            *(x.parameter, x.group, x.value, *(x.interval or _NO_INTERVAL), x.unit, x.geometric),
            *(x.n_cells, x.n_determined, x.spread, *(x.spread_interval or _NO_INTERVAL)),
            *(x.within, x.reason),
        ]
        for x in summary.means
    )
    return _csv(f"{head} {spreads}".split(), rows)


def differences_csv(summary: Summary) -> str | None:
    head = "parameter group reference kind value low high unit all_cells reason"
    rows = [
        [
            *(_name(x), x.group, x.reference),
            *("q10" if x.q10 else "ratio" if x.ratio else "difference", x.value),
            *(*(x.interval or _NO_INTERVAL), x.unit, None if x.reason else not x.partial, x.reason),
        ]
        for x in summary.differences
    ]
    return _csv(head.split(), rows) if rows else None


def _csv(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def shown(value: Any) -> Any:
        if isinstance(value, bool):
            return str(value).lower()
        return text_cell(value) if isinstance(value, str) else value

    return as_csv(map(shown, head), (map(shown, row) for row in rows))
