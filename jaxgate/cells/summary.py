"""Each parameter across the cells of each group, and the differences between groups."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from jaxgate import findings
from jaxgate.cells import pooling
from jaxgate.cells.members import Roster
from jaxgate.cells.records import Cell, Difference, Interval, Mean, Summary

_SHARE = 2 / 3  # of the converged cells, the fewest that may stand for them all
_ALL_PAIRS = 4  # groups; more are each compared with the first alone
_WARMER_K = 2.0
_MIXED = "units differ"

Pools = dict[tuple[str, str], tuple[Mean, pooling.Pool | None, Any]]


def summary_of(
    roster: Roster, cells: list[Cell], signed: Collection[str], heading: str, method: str
) -> Summary:
    """With no verdict yet. `cells` are the roster's members, with what was found in each."""
    means, differences, across = summarize(cells, roster.groups, signed)
    within = [finding.about(cell.name) for cell in cells for finding in cell.findings]
    warnings, notes = findings.split([*across, *roster.findings, *within])
    tables = cells, means, differences, [*warnings], [*notes]
    return Summary(heading, method, roster.study.title, *tables, roster.excluded, [])


def summarize(
    cells: Sequence[Cell], groups: Sequence[str], signed: Collection[str]
) -> tuple[list[Mean], list[Difference], list[str]]:
    """The means, the differences and the warnings. Parameters not `signed` are positive."""
    usable, warnings = _without_copies([cell for cell in cells if cell.converged])
    members = {group: [cell for cell in usable if cell.group == group] for group in groups}
    names = parameters_in(usable)
    pools = {
        (group, name): _pooled(group, name, members[group], name not in signed)
        for name in names
        for group in groups
    }
    pairs = list(combinations([group for group in groups if group], 2))
    pairs = pairs if len(groups) <= _ALL_PAIRS else [x for x in pairs if x[0] == pairs[0][0]]
    differences = [_difference(pools, *pair, name) for pair in pairs for name in names]
    means = [mean for mean, _, _ in pools.values()]
    for group, own in members.items():
        about = _about_means([mean for mean in means if mean.group == group], own)
        warnings += [f"Group {group}: {text}" if group else text for text in about]
    if len(groups) > 1 and members.get(""):
        warnings.append(
            f"No group was given for {listed(members[''])}, so no difference uses that."
        )
    return means, differences, warnings + _about_conditions(usable) + _about_misfits(usable)


def parameters_in(cells: Sequence[Cell]) -> list[str]:
    """A product with a fitted power, such as a x b^0.93, counts only if most cells have it."""
    counts = Counter(name for cell in cells for name in cell.estimates)
    most = sum(cell.converged for cell in cells) / 2
    return [
        name for name, count in counts.items() if count > most or not re.search(r" x .*\^", name)
    ]


def listed(cells: Sequence[Cell | str]) -> str:
    return findings.listed([cell if isinstance(cell, str) else cell.name for cell in cells])


def _pooled(
    group: str, name: str, cells: list[Cell], positive: bool
) -> tuple[Mean, pooling.Pool | None, Any]:
    """With what must agree between the groups of a difference."""
    used = [cell for cell in cells if cell.determines(name)]
    units = {_unit(cell, name) for cell in cells if name in cell.estimates}
    unit = next(iter(units))[0] if len(units) == 1 else ""
    mean = Mean(group, name, unit, positive, len(cells), len(used))
    if len(units) > 1 or len(used) < max(2, _SHARE * len(cells)):
        lacking = "too few cells" if len(used) == len(cells) else "not determined"
        return replace(mean, reason=_MIXED if len(units) > 1 else lacking), None, units
    rows: Any = [(each.value, *each.interval) for each in (cell.estimates[name] for cell in used)]  # type: ignore[misc]
    values, low, high = np.log(rows).T if positive else np.transpose(rows)
    # An interval holds more than a standard error does: its degrees of freedom, and a valley.
    variances = np.maximum((high - low) / (2 * 1.96), 1e-9 * (1 + np.abs(values))) ** 2
    pool = pooling.pool(values, variances)
    value, ends = _natural(pool, positive)
    found = replace(
        mean,
        value=value,
        interval=(ends[0], min(ends[1], 1.0)) if name == "max_open" else ends,
        spread=float(np.sqrt(pool.between)),
        spread_interval=pooling.spread_interval(values, variances),
        within=float(np.sqrt(np.median(variances))),
        outliers=tuple(used[i].name for i in pooling.outliers(values, variances)),
    )
    return found, pool, units


def _unit(cell: Cell, name: str) -> tuple[str, str]:
    """A gain depends on what was recorded, even where it has no unit."""
    return cell.estimates[name].unit, cell.data["quantity"] * (name.partition("[")[0] == "gain")


def _natural(pool: pooling.Pool, positive: bool) -> tuple[float, Interval]:
    numbers = pool.mean, *pool.interval
    value, low, high = map(float, np.exp(numbers) if positive else numbers)
    return value, (low, high)


def _difference(pools: Pools, reference: str, group: str, name: str) -> Difference:
    (mean, one, units), (base, other, theirs) = pools[group, name], pools[reference, name]
    found = Difference(group, reference, name, "" if mean.geometric else mean.unit, mean.geometric)
    if one is None or other is None or units != theirs:
        return replace(found, reason=mean.reason or base.reason or _MIXED)
    value, interval = _natural(pooling.difference(one, other), mean.geometric)
    partial = any(each.n_determined < each.n_cells for each in (mean, base))
    return replace(found, value=value, interval=interval, partial=partial)


def _without_copies(cells: list[Cell]) -> tuple[list[Cell], list[str]]:
    first: dict[str, Cell] = {}
    copies = [cell for cell in cells if first.setdefault(cell.data["sha256"], cell) is not cell]
    named = [f"{cell.name} (as {first[cell.data['sha256']].name})" for cell in copies]
    warning = f"The same data were given again, and count only once in the means: {listed(named)}."
    return list(first.values()), [warning] * bool(copies)


def _about_means(means: list[Mean], cells: list[Cell]) -> list[str]:
    def those(reason: str) -> str:
        return listed([mean.parameter for mean in means if mean.reason == reason])

    partial = [
        f"{mean.parameter} ({mean.n_determined} of {mean.n_cells})"
        for mean in means
        if mean.value is not None and mean.n_determined < mean.n_cells
    ]
    far = [
        f"{cell.name} ({listed(names)})"
        for cell in cells
        if (names := [mean.parameter for mean in means if cell.name in mean.outliers])
    ]
    sentences = {
        "Too few cells determine {}, so there is no mean. Fix a parameter, or fit the cells "
        "jointly.": those("not determined"),
        "There is no mean of {}, since the cells were recorded in different units.": those(_MIXED),
        "Only some cells determine {}. The others may be the extreme ones, so a mean without them "
        "may be biased: look at their fits.": listed(partial),
        "Outliers, which stay in the means: {}.": listed(far),
    }
    return [text.format(what) for text, what in sentences.items() if what]


def _about_conditions(cells: list[Cell]) -> list[str]:
    kelvin = [cell.data["temperature_K"] for cell in cells] or [0]
    tops = {cell.estimates["max_open"].meaning for cell in cells if "max_open" in cell.estimates}
    checks = {
        f"The cells were at {min(kelvin):.4g} to {max(kelvin):.4g} K, which may add to their "
        "spread and to any difference.": max(kelvin) - min(kelvin) > _WARMER_K,
        "The cells' highest voltages differ, which can move v_half, slope and max_open.": (
            len(tops) > 1
        ),
    }
    return [text for text, holds in checks.items() if holds]


def _about_misfits(cells: list[Cell]) -> list[str]:
    known = [cell for cell in cells if cell.rms and cell.noise]
    excess = np.log([cell.rms / cell.noise for cell in known])  # type: ignore[operator]
    far = pooling.outliers(excess, np.full(excess.size, 0.1**2))
    worse = [known[i] for i in far if excess[i] > np.median(excess)]
    warning = f"Against its noise, the model fits {listed(worse)} much worse than the other cells."
    return [warning] * bool(worse)
