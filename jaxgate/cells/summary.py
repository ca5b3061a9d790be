"""Each quantity across the cells of each group, and the differences between groups."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxgate.cells import checks, random_effects
from jaxgate.cells.members import Roster
from jaxgate.cells.results import FEW, MIXED, OPEN, Cell, Difference, Interval, Mean, Summary
from jaxgate.findings import Finding, Weight, caution, listed, note, split

SHARE = 2 / 3  # of the converged cells, the fewest that may stand for them all
_ALL_PAIRS = 4  # groups; more are each compared with the first alone
_FOR_ONE = ("undetermined", "pooled")  # findings of which the table of means says enough
_SHARES = ("max_open", "measured_inactivated")
_REFERRED = "at 6.3 C by an assumed q10"


class Average(NamedTuple):
    mean: Mean
    pool: random_effects.Pool | None = None  # of the logarithms, for a geometric mean


# Completes a mean that has no value yet, from the group's cells.
Averaging = Callable[[Mean, list[Cell]], Average]


def of_determined(mean: Mean, cells: list[Cell]) -> Average:
    """From the cells that determine the quantity on their own."""
    used = [cell for cell in cells if cell.determines(mean.parameter)]
    if len(used) < max(2, SHARE * len(cells)):
        return Average(replace(mean, reason=FEW if len(used) == len(cells) else OPEN))
    estimates = [cell.estimates[mean.parameter] for cell in used]
    rows = np.array([(each.value, *(each.interval or ())) for each in estimates])
    values, low, high = np.log(rows).T if mean.geometric else rows.T
    # An interval holds more than a standard error does: its degrees of freedom, and a valley.
    variances = np.maximum((high - low) / (2 * 1.96), 1e-9 * (1 + np.abs(values))) ** 2
    if mean.parameter in _SHARES:  # their errors vanish near 0 and 1, which would then prevail
        variances = np.full(values.size, variances.mean())
    pool = random_effects.pool(values, variances)
    value, interval = natural(pool, mean.geometric)
    found = replace(
        mean,
        value=value,
        interval=interval,
        spread=float(np.sqrt(pool.between)),
        spread_interval=random_effects.spread_interval(values, variances),
        within=float(np.sqrt(np.median(variances))),
        outliers=tuple(used[i].name for i in random_effects.outliers(values, variances)),
    )
    return Average(found, pool)


def summary_of(
    roster: Roster,
    cells: list[Cell],
    signed: Collection[str],
    heading: str,
    method: str,
    averaging: Averaging = of_determined,
) -> Summary:
    """With no verdict yet. `cells` are the roster's members, with what was found in each."""
    means, differences, across = summarize(cells, roster.groups, signed, averaging)
    warnings, notes = split([*roster.findings, *across, *_of_single(cells)])
    title, excluded = roster.study.title, roster.excluded
    return Summary(
        heading, method, title, cells, means, differences, [*warnings], [*notes], excluded, {}
    )


def summarize(
    cells: Sequence[Cell],
    groups: Sequence[str],
    signed: Collection[str],
    averaging: Averaging = of_determined,
) -> tuple[list[Mean], list[Difference], list[Finding]]:
    """The means, the differences and the findings. Quantities not `signed` are positive."""
    usable, copies = _without_copies([cell for cell in cells if cell.converged])
    groups = [x for x in groups if x or any(not cell.group for cell in usable)]
    members = {group: [cell for cell in usable if cell.group == group] for group in groups}
    names = parameters_in(usable)
    averages = {
        (group, name): _average(group, name, members[group], name not in signed, averaging)
        for name in names
        for group in groups
    }
    pairs = list(combinations([group for group in groups if group], 2))
    pairs = pairs if len(groups) <= _ALL_PAIRS else [x for x in pairs if x[0] == pairs[0][0]]
    differences = [
        difference
        for base, group in pairs
        for name in names
        for difference in _compared(averages[group, name], averages[base, name], members)
    ]
    means = [average.mean for average in averages.values()]
    return means, differences, [*copies, *checks.across(means, members)]


def parameters_in(cells: Sequence[Cell]) -> list[str]:
    """A product with a fitted power, such as a x b^0.93, counts only if most cells have it."""
    counts = Counter(name for cell in cells for name in cell.estimates)
    most = sum(cell.converged for cell in cells) / 2
    names = [name for name in counts if counts[name] > most or not re.search(r" x .*\^", name)]
    return sorted(names, key=lambda name: name.startswith("measured_"))


def natural(pool: random_effects.Pool, positive: bool) -> tuple[float, Interval]:
    numbers = pool.mean, *pool.interval
    value, low, high = map(float, np.exp(numbers) if positive else numbers)
    return value, (low, high)


def _average(
    group: str, name: str, cells: list[Cell], positive: bool, averaging: Averaging
) -> Average:
    units = _units(cells, name)
    unit = next(iter(units))[0] if len(units) == 1 else ""
    mean = Mean(group, name, unit, positive, len(cells), sum(x.determines(name) for x in cells))
    if len(units) > 1:
        return Average(replace(mean, reason=MIXED))
    mean, pool = averaging(mean, cells)
    if name in _SHARES and mean.interval:
        mean = replace(mean, interval=(max(mean.interval[0], 0.0), min(mean.interval[1], 1.0)))
    return Average(mean, pool)


def _units(cells: list[Cell], name: str) -> set[tuple[str, str]]:
    """A gain depends on what was recorded, even where it has no unit."""
    is_gain = name.partition("[")[0] == "gain"
    having = (cell for cell in cells if name in cell.estimates)
    return {(cell.estimates[name].unit, cell.data["quantity"] * is_gain) for cell in having}


def _compared(one: Average, base: Average, members: dict[str, list[Cell]]) -> list[Difference]:
    """Their difference; and for a rate or a time at two temperatures, its Q10."""
    mean, name = one.mean, one.mean.parameter
    ours, theirs = members[mean.group], members[base.mean.group]
    unit = "" if mean.geometric else mean.unit
    found = Difference(mean.group, base.mean.group, name, unit, mean.geometric)
    if one.pool is None or base.pool is None or _units(ours, name) != _units(theirs, name):
        return [replace(found, reason=mean.reason or base.mean.reason or MIXED)]
    warmer_K = checks.kelvin(ours) - checks.kelvin(theirs)
    if not abs(warmer_K) > checks.WARMER_K:
        warmer_K = 0.0
    if warmer_K and any(
        "referred to" in x.estimates[name].meaning for x in ours if name in x.estimates
    ):
        return [replace(found, reason=_REFERRED)]
    pool = random_effects.difference(one.pool, base.pool)
    value, interval = natural(pool, mean.geometric)
    partial = any(each.n_determined < each.n_cells for each in (mean, base.mean))
    found = replace(found, value=value, interval=interval, partial=partial and not mean.pooled)
    power = _power_of_speed(mean.unit) * 10 / warmer_K if warmer_K and mean.geometric else 0
    if not power:
        return [found]
    value, interval = natural(
        pool._replace(mean=power * pool.mean, variance=power**2 * pool.variance), True
    )
    return [found, replace(found, value=value, interval=interval, q10=True)]


def _power_of_speed(unit: str) -> int:
    """1 for a rate, -1 for a time, and otherwise 0."""
    return -1 if unit in ("ms", "s") else int(bool(re.search(r"/\(?m?s\b", unit)))


def _without_copies(cells: list[Cell]) -> tuple[list[Cell], list[Finding]]:
    first: dict[str, Cell] = {}
    copies = [cell for cell in cells if first.setdefault(cell.data["sha256"], cell) is not cell]
    named = [f"{cell.name} (as {first[cell.data['sha256']].name})" for cell in copies]
    text = f"The same data were given again, and count only once in the means: {listed(named)}."
    return list(first.values()), [caution("copies", text)] * bool(copies)


def _of_single(cells: list[Cell]) -> list[Finding]:
    """The commonest first. What holds for a few cells weighs less for them all."""
    counts = Counter(key for cell in cells for key in {(x.kind, x.weight) for x in cell.findings})
    found = []
    for cell in cells:
        for each in cell.findings:
            count, weight = counts[each.kind, each.weight], each.weight
            if len(cells) > 1 and each.kind in _FOR_ONE:
                weight = Weight.DETAIL
            elif count <= (1 - SHARE) * len(cells):
                weight = Weight.DETAIL if weight <= Weight.NOTE else Weight.CAUTION
            elif count == len(cells) > 1 and weight == Weight.NOTE:
                # What was assumed of every cell is said once, and the report has the others.
                weight = Weight.DETAIL
                if cell is cells[0]:
                    said = each.statement.removeprefix(f"{cell.data.get('name')}: ")
                    text = f"In every cell, as in {cell.name}: {said}"
                    found.append((0, note(each.kind, text, each.remedy)))
            statement = each.statement.replace(cell.data.get("name") or cell.name, cell.name)
            found.append(
                (-count, Finding(each.kind, weight, statement, each.remedy).about(cell.name))
            )
    return [finding for _, finding in sorted(found, key=lambda pair: pair[0])]
