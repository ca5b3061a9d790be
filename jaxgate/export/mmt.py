"""The pieces of Myokit's model language that are needed here."""

from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from jaxgate.errors import ComputationError
from jaxgate.findings import printable
from jaxgate.parameters import Vector

_RANGE_mV = -160.0, 120.0  # of every series, unless the data reach further
_NODES, _HIGHEST = 64, 26  # powers beyond that would lose their digits to cancellation


@dataclass
class Part:
    """Lines of one component, the initial values of its states, and what a reader should know."""

    lines: list[str] = field(default_factory=list)
    states: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    share: str = ""  # a gate's formula for the share of the channels that it leaves open

    def constant(self, name: str, value: float, unit: str = "1", meaning: str = "") -> None:
        self.define(name, f"{value:.12g} [{unit}]", unit, meaning)

    def define(self, name: str, formula: str, unit: str = "1", meaning: str = "") -> None:
        label = " label potassium_current" * (name == "IK")  # or Myokit takes it for unused
        self.lines.append(
            f"{name} = {formula} in [{unit}]{label}" + f" : {meaning}" * bool(meaning)
        )

    def state(self, name: str, rate: str, start: float, meaning: str = "") -> None:
        self.define(f"dot({name})", rate, "1", meaning)
        self.states[name] = float(start)


def text(words: object) -> str:
    """A user's words as ASCII on one line, which can neither end nor continue that line."""
    line = printable(str(words)[:500]).replace("\\", "/").replace('"', "'").replace("[[", "[ [")
    return line.encode("ascii", "backslashreplace").decode()


def bernoulli(x: str) -> str:
    """x / (exp(x) - 1), also at 0."""
    return f"if(abs({x}) < 1e-5, 1 - {x} / 2, {x} / (exp({x}) - 1))"


@dataclass(frozen=True)
class Span:
    """The voltages over which series hold, which their variable x maps to [-1, 1]."""

    low: float
    high: float

    @classmethod
    def covering(cls, voltage_mV: Vector) -> "Span":
        return cls(min(_RANGE_mV[0], voltage_mV.min()), max(_RANGE_mV[1], voltage_mV.max()))

    def __str__(self) -> str:
        return f"from {self.low:g} to {self.high:g} mV"

    @property
    def nodes(self) -> Vector:
        x = np.polynomial.chebyshev.chebpts2(_NODES)
        return (self.low + self.high + x * (self.high - self.low)) / 2

    def declare(self, part: Part) -> None:
        middle, half = float(self.low + self.high) / 2, float(self.high - self.low) / 2
        part.define("x_any", f"(V - {middle!r} [mV]) / {half!r} [mV]")
        part.define("x", "piecewise(x_any < -1, -1, x_any > 1, 1, x_any)", "1", f"V, {self}")

    def series(self, values: Vector, tolerance: Vector | float) -> Polynomial:
        """The shortest polynomial that meets values at the nodes within the tolerance."""
        if np.isfinite(values).all():
            whole = Chebyshev.fit(self.nodes, values, _NODES - 1)
            for short in (whole.truncate(size) for size in range(1, _HIGHEST + 2)):
                if np.all(np.abs(short(self.nodes) - values) <= tolerance):
                    powers = np.polynomial.chebyshev.cheb2poly(short.coef)
                    return Polynomial([float(f"{x:.12g}") for x in powers], short.domain)
        raise ComputationError(
            f"at these values the model cannot be written as a series {self}, so it is not "
            "exported: fit again with narrower --bounds."
        )


def horner(series: Polynomial) -> str:
    return " + x * (".join(map("{:.12g}".format, series.coef)) + ")" * (series.coef.size - 1)
