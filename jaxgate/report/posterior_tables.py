"""A posterior as tables of text, and its draws as CSV."""

import numpy as np

from jaxgate.report.tables import Table, as_csv, number
from jaxgate.stored import Outcome
from jaxgate.traces.tidy import text_cell


def summary(result: Outcome) -> Table:
    """It has no rows for a fit without a posterior."""
    if not result.posterior or not (sampling := result.sampling):
        return Table("Posterior", [], [])
    units = {name: each.unit for name, each in result.estimates.items()}
    rows = [
        [
            name,
            number(each["median"]),
            units[name],
            " to ".join(map(number, each["interval"] or ())) or "none",
            "-" if each["r_hat"] is None else f"{each['r_hat']:.3f}",
            f"{each['ess']:.0f}",
            " and ".join(sorted({_kind(x) for x in sampling["set_by"].get(name, ())})),
        ]
        for name, each in result.posterior.items()
    ]
    columns = ["Parameter", "Median", "Unit", "95 % interval", "R-hat", "ESS", "Set by"]
    caption = (
        f"{'Mixed' if sampling['mixed'] else 'NOT MIXED'}; {sampling['chains']} chains of "
        f"{sampling['draws']} draws after {sampling['warm_up']} to warm up; "
        f"{sampling['divergences']} divergence(s). ESS is the effective number of draws."
    )
    return Table("Posterior", columns, rows, caption)


def _kind(cause: str) -> str:
    return "a prior" if cause.startswith("the prior") else "a bound"


def priors(result: Outcome) -> Table:
    rows = [*map(list, result.sampling["priors"].items())] if result.sampling else []
    return Table("Priors", ["Parameter", "Prior"], rows)


def draws_csv(result: Outcome) -> str | None:
    if not result.draws:
        return None
    values = np.stack([*result.draws.values()], axis=-1)
    rows = ([*place, *values[place].tolist()] for place in np.ndindex(values.shape[:2]))
    return as_csv(["chain", "draw", *map(text_cell, result.draws)], rows)
