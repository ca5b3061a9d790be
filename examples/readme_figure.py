"""Draw the README's picture: the paper's bubble and our thermal one, fitted to the squid data.

Run: python examples/readme_figure.py docs/hh1952.png
"""

import sys
from pathlib import Path

import jax
from matplotlib.figure import Figure

import jaxgate as jg
from jaxgate.report.style import colors, new_figure, png

TITLES = {"bubble": "The paper's bubble", "bubble-thermal": "The thermal bubble, our extension"}


def draw(results: dict[str, jg.FitResult]) -> Figure:
    figure = new_figure(9.5, 4.4)
    panels = figure.subplots(1, len(results), sharey=True)
    for axes, (title, result) in zip(panels, results.items(), strict=True):
        curves = sorted(result.curves, key=lambda curve: -curve.test_mV)
        for curve, color in zip(curves, colors(len(curves)), strict=True):
            label = f"{curve.test_mV:+g} mV"
            axes.plot(curve.time_ms, curve.data, "o", color=color, markersize=3.5, label=label)
            axes.plot(curve.smooth_time_ms, curve.smooth, color=color, linewidth=1.2)
        axes.set_title(f"{title}\nrms {result.rms:.2f} mS/cm², {result.n_free} parameters", size=11)
        axes.set_xlabel("Time (ms)")
    panels[0].set_ylabel("K conductance (mS/cm²)")
    heading = f"From {curves[0].hold_mV:g} mV to"
    panels[-1].legend(title=heading, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return figure


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    data = jg.read("hh1952")
    figure = draw({title: jg.fit(data, model=model) for model, title in TITLES.items()})
    Path(sys.argv[1] if sys.argv[1:] else "hh1952.png").write_bytes(png(figure))
