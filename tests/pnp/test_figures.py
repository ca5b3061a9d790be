"""The plot of one run, and the example that redraws the paper's figures."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxgate as jg
from jaxgate.report.channel_plot import plot_channel
from jaxgate.report.style import png

EXAMPLE = Path(__file__).parents[2] / "examples" / "single_channel_figures.py"


def test_plot_shows_the_run(runs):
    run = runs["moving"]
    figure = plot_channel(run)
    assert "18.34 ms" in figure.get_suptitle()
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), run.current_pA)


@pytest.mark.filterwarnings("error")
def test_plot_of_a_channel_at_rest_without_potassium(simulate):
    figure = plot_channel(simulate(0.0, outside_mM=(0, 100, 100), inside_mM=(0, 100, 100)))
    assert figure.get_suptitle().startswith("No collapse") and png(figure)


def test_a_failed_run_is_not_plotted(simulate):
    with pytest.raises(jg.ComputationError, match="unphysical"):
        plot_channel(simulate(start=1.0))


def test_example_draws_figures_2_to_13(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(EXAMPLE), str(tmp_path / "out")])
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    drawn = sorted(path.name for path in (tmp_path / "out").iterdir())
    assert drawn == [f"figure_{number:02}.png" for number in range(2, 14)]
