"""Redraw Figures 2 to 13 of the paper from their captions, in its dimensionless units.

The paper is Song, Eisenberg, Xu and Huang, "A Bubble Model for the Gating of Kv Channels".

    python examples/single_channel_figures.py [FOLDER]
"""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxgate as jg
from jaxgate.report.style import new_figure

jax.config.update("jax_enable_x64", True)

HOLD_MV, TEST_MV = -80.0, 80.0
THERMAL_MV, C0_MM, T0_MS = 25.1755, 560.0, 5.625e-6  # the paper's scales
PHI, K, NA, CL, CATIONS = r"$\phi$", "$c_1$", "$c_2$", "$c_3$", "$c_1 + c_2$"
FLUXES = ("$J_1$", "$J_2$", "$J_3$")


def pick(result, index):
    """One member of a batch, or one time of a run."""
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index] if np.ndim(leaf) else leaf, result)


def profiles(state):
    """Each quantity's label, with its x and its values."""
    k, na, cl = state.concentration_mM / C0_MM
    values = {PHI: state.potential_mV / THERMAL_MV, K: k, NA: na, CL: cl, CATIONS: k + na}
    return {name: (state.x, each) for name, each in values.items()}


def with_fluxes(moment):
    gaps = (moment.x[1:] + moment.x[:-1]) / 2
    fluxes = {name: (gaps, flux) for name, flux in zip(FLUXES, moment.flux, strict=True)}
    return profiles(moment) | fluxes


def draw(title, names, curves, xlabel="$x$", styles=("-", "-", "-")):
    """One panel for each name, and in it one line for each labelled set of curves."""
    rows = 1 + (len(names) > 3)
    columns = -(-len(names) // rows)
    figure = new_figure(max(3.6 * columns, 7.5), 3.0 * rows + 0.3)
    for place, name in enumerate(names, start=1):
        ax = figure.add_subplot(rows, columns, place, xlabel=xlabel, ylabel=name)
        for (label, each), style in zip(curves.items(), styles, strict=False):
            ax.plot(*each[name], style, label=label)
    if len(curves) > 1:
        figure.axes[0].legend(frameon=False, fontsize="small")
    figure.suptitle(title)
    return figure


def finite_difference_figures(run):
    """Figures 3 to 7, by the paper's own scheme."""
    moments = [pick(run, np.searchsorted(run.time_ms, time)) for time in (2.0, 13.0, 17.0)]
    shrinking = {f"t = {each.time_ms / T0_MS:.3g}": with_fluxes(each) for each in moments}
    rest, steady = with_fluxes(pick(run, 0)), with_fluxes(pick(run, -1))
    ends = {
        f"x = {x}": {
            name: (run.time_ms / T0_MS, run.flux[:, ion, gap]) for ion, name in enumerate(FLUXES)
        }
        for x, gap in ((-1, 0), (1, -1))
    }
    return {
        3: draw("Equilibrium, h = 0.0025", (PHI, K, NA, CATIONS, CL, *FLUXES), {"": rest}),
        4: draw("The shrinking bubble, $V_1$ = 6.36", (PHI, K, NA, CL), shrinking),
        5: draw("Fluxes while the bubble shrinks", FLUXES, shrinking),
        6: draw("Fluxes at the two ends", FLUXES, ends, "$t$", ("-", "--")),
        7: draw("The steady state, $V_1$ = 6.36", (PHI, K, NA, CL), {"": steady}),
    }


def quasi_static_figures(channel):
    """Figures 2, 8 and 9."""
    rest = jg.resting_state(channel, [0.0, HOLD_MV])
    at_rest = {"$V_0$ = 0": profiles(pick(rest, 0)), "$V_0$ = -3.18": profiles(pick(rest, 1))}
    s_b = np.linspace(-0.2, 0.2, 201)
    states = jg.quasi_static(channel, TEST_MV - HOLD_MV, s_b)
    half_way = {"": profiles(pick(states, 100))}
    values = {r"$\phi(s)$": states.phi_s, r"$\phi(s_b)$": states.phi_sb, "$f$": states.f}
    by_face = {"": {name: (s_b, each) for name, each in values.items()}}
    everything = (PHI, K, NA, CATIONS, CL)
    return {
        2: draw("Equilibrium, $q_b$ = 2", everything, at_rest, styles=("-", "--")),
        8: draw("The quasi-static state, $s_b$ = 0, $V_1$ = 6.36", everything, half_way),
        9: draw("The quasi-static state against $s_b$", tuple(values), by_face, "$s_b$"),
    }


def open_figures(channel, run):
    """Figures 10 to 13, with Cl in equilibrium as in the paper's approximation."""
    volts = np.linspace(HOLD_MV, TEST_MV, 33)
    states = jg.open_state(
        channel, volts, dipole_mV=np.array([[0.0], [HOLD_MV]]), chloride_in_equilibrium=True
    )
    vanished, survived = pick(states, 0), pick(states, 1)
    both = {"semi-analytical": pick(vanished, -1), "finite differences": pick(run, -1)}
    compared = {label: profiles(state) for label, state in both.items()}
    weak = {"": profiles(pick(vanished, np.searchsorted(volts, HOLD_MV + 40)))}

    def current_voltage(title, state):
        curves = {"$-J_1$": (volts, -state.flux[:, 0]), "$I$ (pA)": (volts, state.current_pA)}
        return draw(title, tuple(curves), {"": curves}, "$V_0 + V_1$ (mV)")

    return {
        10: draw("The steady state, $V_1$ = 6.36", (PHI, K, NA, CL), compared, styles=("-", "--")),
        11: draw("The steady state, $V_1$ = 1.59", (PHI, K, NA, CL), weak),
        12: current_voltage("The open channel", vanished),
        13: current_voltage("The open channel, when the dipole survives", survived),
    }


def main(folder="figures"):
    channel = jg.Channel()
    run = jax.device_get(jg.simulate_pnp(channel, HOLD_MV, TEST_MV, "fixed"))
    figures = quasi_static_figures(channel) | finite_difference_figures(run)
    figures |= open_figures(channel, run)
    Path(folder).mkdir(parents=True, exist_ok=True)
    for number, figure in sorted(figures.items()):
        figure.savefig(Path(folder) / f"figure_{number:02}.png")
    print(f"Wrote Figures 2 to 13 to {folder}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
