import os
import re
from dataclasses import replace

import numpy as np
import pytest

from jaxgate import InputError
from jaxgate.cells import names
from jaxgate.cells.plot import plot_cells
from jaxgate.cells.results import Cell, Summary
from jaxgate.cells.summary import summarize
from jaxgate.cells.verdict import verdict_of
from jaxgate.stored import Estimate


def cells_with(values, group="", name="rate", quantity="current_pA", **changes):
    def one(value):
        ends = value - 1e-6, value + 1e-6
        found = replace(Estimate(value, "", "", True, True, 5e-7, ends), **changes)
        data = {"sha256": f"{group}{value}", "quantity": quantity, "temperature_K": 293}
        return Cell(f"c{value}", group, "", "", None, True, estimates={name: found}, data=data)

    return list(map(one, values))


def test_positive_values_are_averaged_in_their_logarithm_and_signed_ones_as_they_are():
    cells = cells_with([1, 10, 100], "wt") + cells_with([2, 20, 200], "mutant")
    means, (ratio,), _ = summarize(cells, ["wt", "mutant"], [])
    assert [means[0].value, means[0].spread, ratio.value] == pytest.approx([10, np.log(10), 2])
    means, (shift,), _ = summarize(cells, ["wt", "mutant"], ["rate"])
    assert [means[0].value, shift.value] == pytest.approx([37, 37])
    assert ratio.ratio and not shift.ratio and shift.reference == "wt"


@pytest.mark.parametrize(
    "loose", [{"identifiable": False}, {"at_bound": True}, {"interval": (1.0, None)}]
)
def test_what_cells_do_not_determine_is_not_averaged(loose):
    few = cells_with([1, 4]) + cells_with([50, 60], **loose)
    (mean,), _, (warning,) = summarize(few, [""], [])
    assert mean.value is None and mean.reason == "not determined" and "no mean" in warning
    (mean,), _, (warning,) = summarize(few[:3], [""], [])
    assert mean.value == pytest.approx(2) and "rate (2 of 3)" in warning and "biased" in warning


def test_units_are_not_mixed():
    one = cells_with([1, 2], "a", "gain")
    other = cells_with([3, 4], "b", "gain", quantity="normalized")
    means, (difference,), _ = summarize(one + other, ["a", "b"], [])
    assert all(mean.value for mean in means) and difference.reason == "units differ"
    (mean,), _, _ = summarize([replace(cell, group="") for cell in one + other], [""], [])
    assert mean.value is None and mean.reason == "units differ"


@pytest.mark.parametrize("unit, q10", [("1/(ms mV)", 3), ("ms", 1 / 3), ("nS", None)])
def test_groups_at_two_temperatures_give_the_q10(unit, q10):
    def differences(**changes):
        warm = cells_with([9, 18, 36], "warm", unit=unit, **changes)
        warm = [replace(cell, data=cell.data | {"temperature_K": 313}) for cell in warm]
        cold = cells_with([1, 2, 4], "cold", unit=unit, **changes)
        return summarize(cold + warm, ["cold", "warm"], [])[1]

    ratio, *more = differences()
    assert ratio.value == pytest.approx(9) and len(more) == bool(q10)
    for each in more:
        ends = np.array(ratio.interval) ** (np.log(q10) / np.log(9))
        assert each.q10 and (each.value, *each.interval) == pytest.approx([q10, *sorted(ends)])
    (referred,) = differences(meaning="referred to 6.3 C")
    assert referred.value is None and "assumed q10" in referred.reason


def test_a_copy_counts_once_and_a_lone_cell_has_no_mean():
    (mean,), _, (warning,) = summarize(cells_with([3]) + cells_with([3]), [""], [])
    assert (mean.n_cells, mean.value) == (1, None) and "only once" in warning


def test_names_are_short_and_distinct():
    found = names.names_of(["wt/a.csv", "mutant/a.csv", "wt/b.csv", "wt/b.csv", "x\ny.csv"])
    assert found == ["wt/a.csv", "mutant/a.csv", "b.csv", "b.csv (2)", "x y.csv"]


def test_folders_are_valid_and_distinct_on_windows():
    hostile = ["CON.csv", "nul", "com¹.abf", "..", "../../x", 'a<>:"|?*b', "a b. ", "A_B", "a_b_2"]
    folders = names.folders_of([*hostile, "é" * 300, "e\u0301" * 300, "", "x.csv", "x.abf"])
    assert len({folder.lower() for folder in folders}) == len(hostile) + 5
    for folder in folders:
        assert re.fullmatch(r"[\w-]{1,60}", folder) and folder.lower() not in ("con", "nul", "com1")


def test_a_pattern_labels_by_the_end_of_the_path():
    paths = [os.path.join("wt_run", name) for name in ("wt_1.abf", "m/2.abf", "3.abf")]
    assert names.labelled(paths, {"wt": "wt_*", "m": ["./m/*"]}) == ["wt", "m", None]
    for patterns, words in (({"a": "z*"}, "labels no cell"), ({"a": "*", "b": "3*"}, "both")):
        with pytest.raises(InputError, match=words):
            names.labelled(paths, patterns)


def test_shares_near_their_limit_do_not_outweigh_the_others():
    sure = cells_with([1 - 1e-5, 1 - 2e-5, 1 - 3e-5], name="max_open")
    loose = [cells_with([x], name="max_open", interval=(0.7 * x, 1.0))[0] for x in (0.7, 0.75, 0.8)]
    (mean,), *_ = summarize(sure + loose, [""], [])
    assert mean.value == pytest.approx((0.7 * 0.75 * 0.8) ** (1 / 6), rel=1e-4)
    assert mean.interval[0] < 0.8


def test_a_difference_of_the_model_stands_beside_the_measured_one():
    def group(label, fitted):
        own, measured = cells_with(fitted, label, "slope"), cells_with([9, 10, 11], name="x")
        return [
            replace(cell, estimates=cell.estimates | {"measured_slope": other.estimates["x"]})
            for cell, other in zip(own, measured, strict=True)
        ]

    cells = group("a", [19, 20, 21]) + group("b", [9.5, 10, 10.5])
    means, differences, _ = summarize(cells, ["a", "b"], [])
    found = verdict_of(Summary("", "", None, cells, means, differences, [], [], [], {}))["Found"]
    assert re.search(r"slope, b / a 0\.5 \(.*\), without a model 1 \(0\.7", found)


@pytest.mark.parametrize("size", [1e-19, 1.0])
def test_the_plot_labels_values_of_any_size(size):
    cells = [
        replace(cell, estimates={"Db": Estimate(x, "", "", True, True, x / 20, (0.9 * x, 1.1 * x))})
        for cell, x in zip(cells_with([1, 2, 3]), size * np.array([1.0, 1.1, 1.2]), strict=True)
    ]
    means = summarize(cells, [""], [])[0]
    (axes,) = plot_cells(Summary("", "", None, cells, means, [], [], [], [], {})).axes
    labels = [float(each.get_text().replace("\u2212", "-")) for each in axes.get_yticklabels()]
    np.testing.assert_allclose(labels, axes.get_yticks(), rtol=1e-5)
