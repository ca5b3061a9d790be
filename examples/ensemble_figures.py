"""Redraw Figures 14 to 19 of the paper: `python examples/ensemble_figures.py [FOLDER]`.

The paper is Song, Eisenberg, Xu and Huang, "A Bubble Model for the Gating of Kv Channels". The
figures follow its captions; the four jumps and the three areas are our choice. Its Figure 18(b) is
a measurement by Cole and Moore, which we do not have. The folder is by default `figures`.
"""

import sys
from pathlib import Path

import jax
import numpy as np

import jaxgate as jg
from jaxgate.files import write_files
from jaxgate.report.style import colors, new_figure, png

jax.config.update("jax_enable_x64", True)

CHANNEL, POPULATION = jg.Channel(), jg.Population(dipole_mV=-80.0)
TIME = np.linspace(0, 30, 400)
JUMPS = np.array([40.0, 80.0, 120.0, 160.0])
HOLDS = np.array([-52.0, -72.0, -93.0, -113.0, -133.0, -162.0, -212.0])
JUMP_NAMES = [f"$V_1$ = {jump:g} mV" for jump in JUMPS]
HOLD_NAMES = np.array([f"$V_0$ = {hold:g} mV" for hold in HOLDS])


def panels(title, count=1):
    figure = new_figure(2.5 + 4 * count, 4)
    figure.suptitle(title)
    return figure, figure.subplots(1, count)


def draw(axis, x, rows, names, ylabel="Current (pA)", xlabel="Time (ms)"):
    for row, name, color in zip(rows, names, colors(len(rows)), strict=True):
        axis.plot(x, row, color=color, label=name)
    axis.set(xlabel=xlabel, ylabel=ylabel)
    axis.locator_params(axis="x", nbins=6)
    if axis is axis.figure.axes[-1]:
        axis.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def figure_14(current):
    figure, (steps, plain, ratio) = panels("Figure 14, simulated: 50 random starting positions", 3)
    draw(steps, [-3, 0, 0, 30], np.outer(JUMPS, [0, 0, 1, 1]) - 80, JUMP_NAMES, "Voltage (mV)")
    draw(plain, TIME, current, JUMP_NAMES)
    draw(ratio, TIME, 1000 * current / JUMPS[:, None], JUMP_NAMES, "$I / V_1$ (pS)")
    return figure


def figure_15():
    factors, s_b = np.array([0.9, 1.0, 1.1]), np.linspace(-0.2, 0.2, 161)
    f = jg.quasi_static(jg.Channel(area_nm2=CHANNEL.area_nm2 * factors[:, None]), 160.0, s_b).f
    figure, axis = panels("Figure 15: the area hardly changes $f$")
    draw(axis, s_b, f, [f"$A_1$ = {factor:g}" for factor in factors], "$f(s_b)$", "$s_b$")
    return figure


def figure_16():
    factors = np.linspace(0.9, 1.1, 21)
    state = jg.open_state(jg.Channel(area_nm2=CHANNEL.area_nm2 * factors), 80.0)
    flux, exact = np.asarray(state.flux)[:, 0], np.asarray(state.current_pA)
    figure, (left, right) = panels("Figure 16: the open channel against its area", 2)
    draw(left, factors, [-flux], ["exact"], "$-J_1$", "$A_1$")
    draw(right, factors, [exact, factors * exact[10]], ["exact", "$A_1 I(1)$"], xlabel="$A_1$")
    return figure


def figure_17(key):
    area = jg.Area(0.03, fluctuates=True)
    current = jg.sample_current(key, CHANNEL, POPULATION, -80, JUMPS - 80, TIME, 50, area=area)
    figure, axis = panels("Figure 17, simulated: 50 channels of fluctuating area")
    draw(axis, TIME, np.asarray(current), JUMP_NAMES)
    return figure


def figure_18(records):
    figure, axis = panels("Figure 18(a), simulated: 100 channels, $V_1$ = 160 mV")
    draw(axis, TIME, records[:, :100].mean(axis=1), HOLD_NAMES)
    axis.set_xlim(0, 20)
    return figure


def figure_19(records):
    figure, axes = panels("Figure 19, simulated: $V_1$ = 160 mV", 2)
    for axis, count in zip(axes, (100, 600), strict=True):
        draw(axis, TIME, records[[0, -1], :count].mean(axis=1), HOLD_NAMES[[0, -1]])
        axis.set(title=f"{count} channels", xlim=(0, 20))
    return figure


if __name__ == "__main__":
    key = jax.random.key(0)
    holds, tests = np.r_[np.full(4, -80.0), HOLDS], np.r_[JUMPS - 80, np.full(7, 80.0)]
    # The first n channels of a sample are the sample of n, so one serves for 50, 100 and 600.
    sample = jg.sample_channels(key, CHANNEL, POPULATION, holds, tests, TIME, 600, n_records=600)
    activation, cole_moore = np.split(np.asarray(sample.records_pA), [4])
    figures = {
        14: figure_14(activation[:, :50].mean(axis=1)),
        15: figure_15(),
        16: figure_16(),
        17: figure_17(key),
        18: figure_18(cole_moore),
        19: figure_19(cole_moore),
    }
    folder = Path(sys.argv[1] if sys.argv[1:] else "figures")
    write_files(folder, {f"figure_{number}.png": png(each) for number, each in figures.items()})
