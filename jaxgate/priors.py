"""What is believed of a parameter before the data, as users write it."""

from typing import Any, NamedTuple

import numpy as np

from jaxgate.errors import InputError, unknown
from jaxgate.settings import number

FORMS = {
    "normal": "MEAN,SD with SD above 0",
    "lognormal": "MEDIAN,FACTOR with MEDIAN above 0 and FACTOR above 1",
    "uniform": "LOW,HIGH with LOW < HIGH",
    "loguniform": "LOW,HIGH with 0 < LOW < HIGH",
}


class Prior(NamedTuple):
    kind: str
    first: float
    second: float

    @property
    def logarithmic(self) -> bool:
        return self.kind.startswith("log")

    @property
    def flat(self) -> bool:
        return self.kind.endswith("uniform")

    @property
    def support(self) -> tuple[float, float]:
        return (self.first, self.second) if self.flat else (-np.inf, np.inf)

    @property
    def bell(self) -> tuple[float, float]:
        """The mean and 1 / SD of the value, or of its logarithm."""
        if self.flat:
            return 0.0, 0.0
        mean, spread = np.log(self[1:]) if self.logarithmic else self[1:]
        return mean, 1 / spread

    def describe(self, low: float, high: float) -> str:
        shape = {
            "normal": f"normal with mean {self.first:g} and SD {self.second:g},",
            "lognormal": f"log-normal with median {self.first:g} and an SD of a factor "
            f"{self.second:g},",
            "uniform": "uniform",
            "loguniform": "log-uniform",
        }
        return f"{shape[self.kind]} from {low:.4g} to {high:.4g}"


def checked_prior(name: str, given: Any) -> Prior:
    parts = given.split(",") if isinstance(given, str) else given
    if not isinstance(parts, list | tuple) or len(parts) != 3:
        raise InputError(
            f"the prior of {name} is {given!r}: give a kind and two numbers, such as normal,2,0.5."
        )
    kind = str(parts[0]).strip().lower().replace("-", "")
    if kind not in FORMS:
        raise unknown("kind of prior", str(parts[0]), FORMS)
    prior = Prior(kind, *(number(f"a number in the prior of {name}", x) for x in parts[1:]))
    least = prior.first if prior.flat else float(prior.logarithmic)
    if prior.second <= least or (prior.logarithmic and prior.first <= 0):
        raise InputError(f"the prior of {name} is no distribution: give {kind},{FORMS[kind]}.")
    return prior
