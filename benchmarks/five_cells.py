"""Real Kv1.1 cells of Channelpedia: fit four step protocols together, and predict two others.

    python -m benchmarks.five_cells MODEL GATES[,GATES...] rCell*.nwb

GATES is 1 to 3, or 0 for plain --inactivation. The recordings are not part of the project.
"""

import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

import jaxgate as jg
from jaxgate.estimation.batches import run
from jaxgate.estimation.solve import predict
from jaxgate.workflows.fit import solving
from jaxgate.workflows.options import options_from
from jaxgate.workflows.plan import plan_fit

FITTED, PREDICTED = ("Activation", "Deactivation", "Inactivation", "Recovery"), ("Ramp", "AP")
MEAN_ms = 0.5
POINTS = 20_000  # of a fit: weighted means that grow longer after each jump
SEAL_LOST_nS = 3.0  # a series whose leak has grown by more than this is left out


def read(path: Path) -> dict[str, jg.Traces]:
    """The protocols that followed the second activation family, with their sweeps' intervals."""
    cell: dict[str, jg.Traces] = {}
    for name in (*FITTED, *PREDICTED):
        leak: dict = {"leak": True, "leak_below_mV": -60 if name == "Activation" else -85}
        if name == "AP":  # it has no step to measure a leak on
            ramp = cell["Ramp"].subtraction
            leak = {"leak_nS": max(ramp.leak_nS, 0.0), "baseline_ms": [1700, 1780]}
        series = f"{name}/repetition{2 if name == 'Activation' else 1}"
        try:
            data = jg.read(path, series=series, whole=True, amplifier=True, blank_ms=1, **leak)
        except jg.InputError as error:
            print(f"{name} is left out: {error}", file=sys.stderr)
            continue
        if cell and data.subtraction.leak_nS - cell[FITTED[0]].subtraction.leak_nS > SEAL_LOST_nS:
            print(f"{path.name}: {name} is left out, since the seal was lost", file=sys.stderr)
            continue
        cell[name] = replace(
            data,
            reversal_mV=-80.0,
            filter_kHz=None,
            series_resistance_MOhm=None,
            capacitance_pF=None,
        )
    return cell


def means(data: jg.Traces) -> jg.Traces:
    """Over `MEAN_ms`, and never across a jump."""
    sweeps = []
    for sweep in data.sweeps:
        clock = sweep.time_ms + 1e-9
        key = np.searchsorted(sweep.command.jumps(), clock) + clock // MEAN_ms
        group = np.unique(key, return_inverse=True)[1]
        time, values = (
            np.bincount(group, x) / np.bincount(group) for x in (sweep.time_ms, sweep.values)
        )
        sweeps.append(replace(sweep, time_ms=time, values=values))
    return replace(data, sweeps=tuple(sweeps))


def settings_of(gates: int) -> dict:
    return {"pore": "rectifying", "inactivation": True, "inactivation_gates": gates or None}


def fitted(cell: dict[str, jg.Traces], model: str, gates: int) -> tuple[dict[str, float], bool]:
    files = [means(cell[name]) for name in FITTED if name in cell]
    plan = plan_fit(files, model, options_from(settings_of(gates) | {"weighting": "points"}))
    whole = plan.problem.likelihood
    problem = replace(plan.problem, likelihood=replace(whole, data=whole.data.thinned(POINTS)))
    solution = run(solving(replace(plan, problem=problem)))
    values = plan.problem.fixed | plan.problem.space.values(solution.point.x)
    return values, solution.converged


def curves(files: list[jg.Traces], model: str, gates: int, values: dict) -> list[np.ndarray]:
    """For each file its means and the model's current, at the best gain."""
    settings = settings_of(gates) | {"values": values, "free": ["gain"]}
    problem = plan_fit(files, model, options_from(settings)).problem
    data = problem.likelihood.data
    shape = np.asarray(predict(problem.objective, np.zeros(0)))[: data.value.size]
    pairs = [(data.value[data.file == i], shape[data.file == i]) for i in range(len(files))]
    return [np.array([seen, own * (seen @ own) / (own @ own)]) for seen, own in pairs]


def row(cell: dict[str, jg.Traces], model: str, gates: int) -> tuple[str, dict, list]:
    """The rms of the fitted protocols, the ramp and the spikes, in % of the cell's peak."""
    values, converged = fitted(cell, model, gates)
    groups = [[name for name in FITTED if name in cell], *([name] for name in PREDICTED)]
    found = [curves([means(cell[x]) for x in names], model, gates, values) for names in groups]
    peak = found[0][0][0].max()
    rms = [100 * np.sqrt(np.mean(np.subtract(*np.hstack(each)) ** 2)) / peak for each in found]
    figures = " | ".join(f"{each:.2f}" for each in rms)
    return f"{peak:.0f} | {figures} | {'yes' if converged else 'no'}", values, found


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print("| Cell | Gates | Peak, pA | Fitted | Ramp | Spikes | Converged |\n" + "|---" * 7 + "|")
    for path in map(Path, sys.argv[3:]):
        cell = read(path)
        for gates in map(int, sys.argv[2].split(",")):
            print(f"| {path.stem} | {gates} | {row(cell, sys.argv[1], gates)[0]} |", flush=True)
