"""What the user should know about the cells as a set."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxgate.cells import random_effects
from jaxgate.cells.results import MIXED, OPEN, Cell, Mean
from jaxgate.findings import Finding, caution, detail, listed, note

WARMER_K = 2.0  # the least difference of temperature that matters


def across(means: Sequence[Mean], members: Mapping[str, list[Cell]]) -> Iterator[Finding]:
    everyone = [cell for cells in members.values() for cell in cells]
    if len(everyone) < 2:
        return
    for group, cells in members.items():
        own = [mean for mean in means if mean.group == group]
        for finding in (*_gaps(own), *_outliers(own, cells), *_temperatures(cells)):
            yield finding.about(f"Group {group}") if group else finding
    if len(members) > 1 and (unlabelled := members.get("")):
        names = listed([cell.name for cell in unlabelled])
        yield caution("no group", f"No group was given for {names}, so no difference uses that.")
    yield from _between_groups(members)
    yield from _meanings(means, everyone)
    yield from _misfits(everyone)


def kelvin(cells: Sequence[Cell]) -> float:
    """Their mean temperature, or NaN unless all have one."""
    return float(_kelvins(cells).mean()) if cells else np.nan


def _kelvins(cells: Sequence[Cell]) -> np.ndarray:
    return np.array([cell.data["temperature_K"] for cell in cells], dtype=float)


def _gaps(means: Sequence[Mean]) -> Iterator[Finding]:
    if mixed := [mean.parameter for mean in means if mean.reason == MIXED]:
        text = f"There is no mean of {listed(mixed)}, since the cells differ in their units."
        yield caution("mixed units", text)
    pooled = [mean for mean in means if mean.pooled]
    if lacking := [f"{x.parameter} ({x.reason})" for x in pooled if x.reason]:
        text = f"Even together the cells give no mean of {listed(lacking, 9)}."
        remedy = "Fix a parameter at a known value, or let jaxgate design rank further steps."
        yield caution("no mean", text.replace(f" ({OPEN})", ""), remedy)
    if times := [mean.parameter for mean in pooled if mean.harmonic and mean.value]:
        yield note(
            "mean rate",
            f"Many cells only show that {listed(times)} is long, so its mean is one over the mean "
            "rate, in which those count as about 0. A typical cell may be much slower.",
        )
    for measured in (False, True):
        own = [x for x in means if x.parameter.startswith("measured_") == measured and not x.pooled]
        remedy = "" if measured else "Add --pool, which lets the cells lean on each other."
        if lacking := [mean.parameter for mean in own if mean.reason == OPEN]:
            text = f"Too few cells determine {listed(lacking, 9)}, so there is no mean."
            yield (detail if measured else caution)("no mean", text, remedy)
        if partial := [
            f"{mean.parameter} ({mean.n_determined} of {mean.n_cells})"
            for mean in own
            if mean.value is not None and mean.n_determined < mean.n_cells
        ]:
            text = (
                f"Only some cells determine {listed(partial)}. The others may be the extreme ones, "
                "so a mean without them may be biased."
            )
            yield (note if measured else caution)("partial", text, remedy or "Look at cells.csv.")


def _outliers(means: Sequence[Mean], cells: Sequence[Cell]) -> Iterator[Finding]:
    if far := [
        f"{cell.name} ({listed(names)})"
        for cell in cells
        if (names := [mean.parameter for mean in means if cell.name in mean.outliers])
    ]:
        text = f"Outliers, which stay in the means: {listed(far)}."
        yield note("outliers", text, "--exclude leaves a cell out.")


def _temperatures(cells: Sequence[Cell]) -> Iterator[Finding]:
    if cells and np.ptp(found := _kelvins(cells)) > WARMER_K:
        text = (
            f"The cells were at {found.min():.4g} to {found.max():.4g} K, so a mean of rates or "
            "times mixes temperatures."
        )
        yield caution("temperatures", text, "Give each temperature its own --group, for the Q10.")


def _between_groups(members: Mapping[str, list[Cell]]) -> Iterator[Finding]:
    found = {group: kelvin(cells) for group, cells in members.items() if group and cells}
    if found and np.ptp([*found.values()]) > WARMER_K:
        where = listed([f"{group} at {value - 273.15:.3g} C" for group, value in found.items()])
        yield note(
            "q10",
            f"The groups differ in temperature ({where}). Each Q10 takes the cells as replicates, "
            "and puts the whole difference down to temperature.",
        )


def _meanings(means: Sequence[Mean], cells: Sequence[Cell]) -> Iterator[Finding]:
    def voltages(name: str) -> set[tuple[str, ...]]:
        meanings = (cell.estimates[name].meaning for cell in cells if name in cell.estimates)
        return {tuple(re.findall(r"[-+]\d+|[\d.]+ ms", meaning)) for meaning in meanings}

    names = dict.fromkeys(mean.parameter for mean in means if mean.value is not None)
    if unlike := [name for name in names if len(voltages(name)) > 1]:
        unlike = ["v_half", "slope", *unlike] if "max_open" in unlike else unlike
        text = f"The cells' protocols differ in voltages or times, which can move {listed(unlike)}."
        yield caution("protocols", text, "Choose alike sweeps with --sweeps and --window.")


def _misfits(cells: Sequence[Cell]) -> Iterator[Finding]:
    ratios = {cell.name: cell.rms / cell.noise for cell in cells if cell.rms and cell.noise}
    names, excess = [*ratios], np.log([*ratios.values()])
    far = random_effects.outliers(excess, np.full(excess.size, 0.1**2))
    if worse := [names[i] for i in far if excess[i] > np.median(excess)]:
        text = f"Against its noise, the model fits {listed(worse)} much worse than the other cells."
        yield caution("worse", text, "Look at the report's plots; --exclude leaves a cell out.")
