"""One run of the PNP solver: the bubble, the currents and the profiles."""

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxgate.errors import ComputationError, InputError
from jaxgate.physics.pnp.results import Run
from jaxgate.report.style import colors, new_figure


def plot_channel(run: Run) -> Figure:
    """Six panels for one result of `simulate_pnp`, which must not have failed."""
    run = jax.device_get(run)
    if np.ndim(run.time_ms) != 1:
        raise InputError("plot_channel draws one run of simulate_pnp: pick one from the batch.")
    if run.status.failed:
        raise ComputationError(f"there is nothing to plot: {run.status}.")
    figure = new_figure(11.0, 6.5)
    courses, profiles = figure.subplots(2, 3)
    _time_courses(courses, run)
    _profiles(profiles, run)
    collapse = f"The bubble collapses at {run.delay_ms:.4g} ms"
    figure.suptitle(collapse if run.status.collapsed else "No collapse within the time limit")
    return figure


def _time_courses(axes: list[Axes], run: Run) -> None:
    face, ionic, total = axes
    color = colors(3)[1]
    face.plot(run.time_ms, run.s_b, color=color)
    face.set(xlabel="time (ms)", ylabel="moving face $s_b$ / L")
    ionic.plot(run.time_ms, run.current_pA, color=color)
    ionic.set(xlabel="time (ms)", ylabel="K current (pA)")
    size = np.abs(run.total_current_pA[1:, 0])
    total.plot(run.time_ms[1:], size, color=color)
    # The floor keeps out the rounding errors of a channel at rest.
    total.set(xlabel="time (ms)", ylabel="|total current| (pA)", xscale="log")
    total.set_ylim(max(size.min() / 3, 1e-10), max(size.max() * 3, 1e-8))
    total.set_yscale("log")


def _profiles(axes: list[Axes], run: Run) -> None:
    moments = _moments(run)
    for index, color in zip(moments, colors(len(moments)), strict=True):
        ions = np.asarray(run.concentration_mM[index])
        potassium, _, chloride = np.where(
            ions > 1e-6 * ions.max(axis=1, keepdims=True), ions, np.nan
        )
        label = f"{run.time_ms[index]:.3g} ms"
        for ax, values in zip(axes, (run.potential_mV[index], potassium, chloride), strict=True):
            ax.plot(run.x[index], values, color=color, label=label)
    axes[0].legend(frameon=False, fontsize="small")
    for ax, name in zip(axes, ("potential (mV)", "K (mM)", "Cl (mM)"), strict=True):
        ax.set(xlabel="x / L, from outside to inside", ylabel=name)
    for ax, ion in zip(axes[1:], (0, 2), strict=True):
        if np.max(run.concentration_mM[:, ion]) > 1e-9:
            ax.set_yscale("log")


def _moments(run: Run) -> list[int]:
    """Rest, three times on the way to the collapse, and the end."""
    span = run.delay_ms if run.status.collapsed else run.time_ms[-1]
    between = np.searchsorted(run.time_ms, np.array([0.2, 0.7, 0.95]) * span)
    return sorted({0, *between.tolist(), len(run.time_ms) - 1})
