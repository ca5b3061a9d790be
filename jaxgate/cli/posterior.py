"""The flags of `jaxgate fit --posterior`."""

from collections.abc import Callable
from typing import Any

from jaxgate.cli.groups import option
from jaxgate.cli.options import assignments

_OPTIONS = [
    option(
        "Posterior",
        "--posterior/--no-posterior",
        default=None,
        help="Also draw from the posterior, by NUTS. It takes seconds to minutes.",
    ),
    option(
        "Posterior",
        "--prior",
        "priors",
        multiple=True,
        metavar="NAME=KIND,A,B",
        callback=lambda _context, _option, items: assignments("--prior", items),
        help="normal,MEAN,SD or lognormal,MEDIAN,FACTOR, or uniform or loguniform with LOW,HIGH. "
        "Repeatable.",
    ),
    option("Posterior", "--chains", type=int, help="4 by default."),
    option("Posterior", "--draws", type=int, help="In each chain; by default until they mix."),
]


def posterior_options(command: Callable[..., Any]) -> Any:
    for each in reversed(_OPTIONS):
        command = each(command)
    return command
