"""How the outputs of a step depend on every parameter, at one point."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgate.ensemble.fields import FIELDS, values_of
from jaxgate.ensemble.outputs import OUTPUTS, DEEPEST_HOLD_mV, step_outputs
from jaxgate.ensemble.population import Population
from jaxgate.errors import ComputationError, InputError
from jaxgate.numerics.compiler import quick_jit
from jaxgate.numerics.entry import require_x64
from jaxgate.physics.channel import Channel, Real
from jaxgate.settings import number

Table = dict[str, dict[str, float]]  # by output, then by parameter

# Each with a change that alters the curves markedly.
SIGNED = {name: field.scale or 1.0 for name, field in FIELDS.items() if field.bounds[0] < 0}
# With a scale only where the derivative is plain: the temperature's is by its logarithm.
MOVED = {name: replace(field, scale=SIGNED.get(name)) for name, field in FIELDS.items()}
TIME_POINTS = 301
_SPAN = 3.0  # of the default times, in half-rise times


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What `sensitivity` found. Where an output is infinite or zero, its logarithm's row is NaN."""

    parameters: dict[str, float]
    outputs: dict[str, float]
    sensitivity: Table  # d log output / d log parameter; for a signed one, d output / d parameter
    derivative: Table  # d output / d parameter
    time_ms: NDArray[np.float64]
    current_pA: NDArray[np.float64]
    current_sensitivity: dict[str, NDArray[np.float64]]  # dI / d log parameter, or dI / d parameter


def sensitivity(
    channel: Channel,
    population: Population,
    hold_mV: float = -80.0,
    test_mV: float = 80.0,
    time_ms: Real = None,
    *,
    deep_hold_mV: float = DEEPEST_HOLD_mV,
) -> Sensitivity:
    """d log(output) / d log(parameter) for every parameter, by forward-mode differentiation.

    The outputs are `delay_ms` of the full bubble, `open_current_pA`, `half_rise_ms` of the mean
    current, and `cole_moore_shift_ms`, by which a hold at `deep_hold_mV` postpones that half-rise.
    The shift is the paper's only if `population` has a fixed `dipole_mV`. The signed parameters
    `k`, `v_ref` and `dipole_mV` get the plain derivative. A bath's Cl follows its K and Na.

    The mean current's sensitivity is in pA, since the current starts at zero. Its times are by
    default the first three half-rise times. Arguments are single plain values, not tracers.

    Example:
        >>> found = jg.sensitivity(jg.Channel(), jg.Population(dipole_mV=-80.0))
        >>> round(found.sensitivity["delay_ms"]["qb"], 4)
        -1.0336
    """
    values, holds, test = operating_point(channel, population, hold_mV, test_mV, deep_hold_mV)
    times = np.zeros(TIME_POINTS) if time_ms is None else np.ravel(np.asarray(time_ms, dtype=float))
    if not np.all(np.isfinite(times)):
        raise InputError("time_ms is not finite: give times in ms.")
    (outputs, current), (slopes, course) = differentiate(values, holds, test, times)
    if np.isnan(outputs).any():
        raise ComputationError("the solver did not converge: try less extreme values or voltages.")
    if time_ms is None:
        half_rise = outputs[list(OUTPUTS).index("half_rise_ms")]
        times = np.linspace(0, _SPAN * half_rise if np.isfinite(half_rise) else 1.0, TIME_POINTS)
        (_, current), (_, course) = differentiate(values, holds, test, times)
    plain = np.where(np.isfinite(outputs), slopes, np.nan)
    signed = np.array([[name in SIGNED] for name in values])
    factor = np.where(signed, 1.0, np.array([*values.values()])[:, None])
    relative = np.where(signed, plain, plain * factor / np.where(outputs == 0, np.nan, outputs))
    return Sensitivity(
        parameters=values,
        outputs=dict(zip(OUTPUTS, outputs.tolist(), strict=True)),
        sensitivity=table(values, relative),
        derivative=table(values, plain),
        time_ms=times,
        current_pA=current,
        current_sensitivity=dict(zip(values, course * factor, strict=True)),
    )


def operating_point(
    channel: Channel, population: Population, hold_mV: float, test_mV: float, deep_hold_mV: float
) -> tuple[dict[str, float], NDArray[np.float64], float]:
    """The parameters by name, the two holds and the test potential, as finite plain numbers."""
    require_x64()
    given = values_of(channel, population)
    values = {name: number(name, given[name]) for name in FIELDS if given[name] is not None}
    holds = np.array([number("hold_mV", hold_mV), number("deep_hold_mV", deep_hold_mV)])
    return values, holds, number("test_mV", test_mV)


def table(names: Any, rows: NDArray[np.float64]) -> Table:
    """From one row for each parameter and one column for each output."""
    columns = zip(OUTPUTS, (rows.T + 0.0).tolist(), strict=True)  # adding zero turns -0 into 0
    return {output: dict(zip(names, column, strict=True)) for output, column in columns}


def differentiate(values: dict[str, float], *step: Any) -> Any:
    """The outputs and the current, and their derivatives with one row for each parameter."""
    result, slopes = jax.device_get(_jacobian(tuple(values), np.array([*values.values()]), *step))
    return result, [slope.T for slope in slopes]


@partial(quick_jit, static_argnums=0)
def _jacobian(names: tuple[str, ...], point: jax.Array, *step: jax.Array) -> Any:
    def twice(point: jax.Array) -> Any:
        return (step_outputs(dict(zip(names, point, strict=True)), *step),) * 2

    return jax.jacfwd(twice, has_aux=True)(point)[::-1]
