"""The flags of `jaxgate fit --posterior`."""

from jaxgate.cli.groups import option, together
from jaxgate.cli.options import assignments

posterior_options = together(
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
)
