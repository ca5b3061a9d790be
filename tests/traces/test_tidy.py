"""Tidy CSV, latencies, and data built by hand."""

import csv
import io

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from jaxgate.errors import InputError
from jaxgate.traces.formats.tables import from_sheet
from jaxgate.traces.formats.tables.quick import plain_tidy
from jaxgate.traces.formats.tables.text import to_sheet
from jaxgate.traces.model import UNITS, Latencies, Sweep, Traces
from jaxgate.traces.options import Options
from jaxgate.traces.reader import describe, read, read_any, read_latencies
from jaxgate.traces.tidy import text_cell, to_csv

NUMBERS = st.floats(-1e12, 1e12)
VOLTAGES = st.floats(-300, 300)
TEXT = st.text("=+-@#'\",;| 01.xtµ", min_size=1, max_size=8).map(str.strip).filter(bool)
NAMES = TEXT | st.sampled_from(["-40 mV", "1,234", "01", "1", "nan", "time", "time_ms", "ms"])
LATENCIES = "hold_mV,test_mV,latency_ms,opened\n"


@st.composite
def families(draw):
    sweeps = []
    for name in draw(st.lists(NAMES, min_size=1, max_size=4, unique=True)):
        time = sorted([draw(st.floats(0, 1e4)), *draw(st.lists(NUMBERS, max_size=4))])
        values = [draw(NUMBERS) for _ in time]
        sweeps.append(Sweep(name, draw(VOLTAGES), draw(VOLTAGES), time, values))
    corner = draw(st.none() | st.floats(0.1, 100))
    return Traces(
        sweeps,
        draw(st.sampled_from(list(UNITS))),
        reversal_mV=draw(st.none() | VOLTAGES),
        filter_kHz=corner,
        filter_poles=4 if corner is None else draw(st.integers(1, 8)),
        temperature_K=draw(st.none() | st.floats(270, 320)),
        metadata={"kind": "simulated", "source": draw(TEXT) + ".", "seed": "3"},
    )


def contents(traces):
    sweeps = [
        (s.name, s.hold_mV, s.test_mV, s.time_ms.tolist(), s.values.tolist()) for s in traces.sweeps
    ]
    conditions = traces.temperature_K, traces.reversal_mV, traces.filter_kHz, traces.filter_poles
    return sweeps, traces.quantity, traces.metadata, conditions


@settings(max_examples=100)
@given(families())
def test_tidy_csv_round_trips_exactly(save, traces):
    assert contents(read(save(to_csv(traces)))) == contents(traces)


def test_sweeps_with_one_name_stay_apart(save):
    sweeps = [Sweep(name, -80, 0, [n], [n]) for n, name in enumerate(["a", "a", "a (2)", ""])]
    names = [sweep.name for sweep in read(save(to_csv(Traces(sweeps)))).sweeps]
    assert names == ["a", "a (2)", "a (2) (2)", "sweep 4"]


@given(TEXT | st.text(max_size=8))
@example("=1+1")
@example("\t@SUM(A1)\n-2")
@example('a,"=1+1";=2')
def test_text_never_becomes_a_formula(text):
    written = to_csv(Traces([Sweep(text, 80, 90, [1], [1])], metadata={"note": text}))
    assert written.count("\n") == 3
    for separator in ",;":
        for row in csv.reader(io.StringIO(f"{text_cell(text)}\n{written}"), delimiter=separator):
            assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row)


def test_the_header_survives_a_spreadsheet(save):
    text = '"# Source: a, b";;;\n# TEMPERATURE_K: 279,65;;;\n# Kind: Measured;;;\n# note: x\n'
    traces = read(save(text + "# note: y\nhold_mV;test_mV;time_ms;normalized\n-80;0;1;0,5\n"))
    assert traces.metadata == {"source": "a, b", "kind": "measured", "note": "x; y"}
    assert traces.temperature_K == 279.65


def test_a_condition_under_another_name_is_pointed_out(save):
    traces = read(save("# temperature: 6\nt_ms,I_pA\n1,1\n"), hold_mV=-80, test_mV=0)
    assert traces.temperature_K is None
    assert "temperature_K" in traces.warnings[0]


def test_latencies_round_trip(save):
    fields = {"metadata": {"kind": "simulated"}, "temperature_K": 280}
    text = to_csv(Latencies(-80, [0, 40], [0.1, 30], [True, False], **fields))
    assert text == f"# kind: simulated\n# temperature_K: 280\n{LATENCIES}-80,0,0.1,1\n-80,40,30,0\n"
    data = read_any(save(text))
    assert to_csv(data) == text
    assert data.opened.dtype == bool
    assert describe(data) == (
        "data.csv (simulated): 2 sweeps of one channel (1 opened); "
        "hold -80 mV, test 0 to 40 mV; first latencies 0.1 to 30 ms"
    )


def test_latencies_take_the_options_that_apply(save):
    path = save("Opened;Latency (s)\nTRUE;0,012\nno;0,05\n")
    data = read_latencies(path, hold_mV=-80, test_mV=20, onset_ms=10, junction_mV=5, leak=True)
    assert to_csv(data) == LATENCIES + "-85,15,2,1\n-85,15,40,0\n"
    assert data.warnings == ("--leak has no use for latencies.",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LATENCIES + "-80,0,1,2\n", "line 2, column 4.*1 or 0"),
        (LATENCIES + "-80,0,,0\n", "line 2, column 3"),
        (LATENCIES + "-80,0,-1,1\n", "before the step"),
        ("hold_mV,test_mV,latency_ms\n-80,0,1\n", "no column opened"),
        ("test_mV,latency_ms,opened\n0,1,1\n", "--hold"),
        ("hold_mV,test_mV,latency,opened\n-80,0,1,1\n", "--time-unit"),
        ("hold_mV,test_mV,time_ms,current_pA\n-80,0,1,1\n", "use read for sweeps"),
    ],
)
def test_bad_latencies(text, message, save):
    with pytest.raises(InputError, match=message):
        read_latencies(save(text))


def test_read_refuses_latencies(save):
    with pytest.raises(InputError, match="use read_latencies"):
        read(save(LATENCIES + "-80,0,1,1\n"))


def test_data_may_be_built_from_lists_and_jax_arrays():
    sweep = Sweep("a", jnp.asarray(-80), np.int64(40), range(3), jnp.ones(3))
    assert (type(sweep.hold_mV), type(sweep.values), sweep.time_ms.dtype) == (
        float,
        np.ndarray,
        float,
    )
    assert Traces([sweep]).sweeps == (sweep,)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Sweep("a", -80, 0, [1, 2], [1]), "differ in number"),
        (lambda: Sweep("a", -80, 0, [2, 1], [1, 1]), "out of order"),
        (lambda: Sweep("a", -80, 0, [1], [np.nan]), "NaN"),
        (lambda: Sweep("a", -80, 0, [[1]], [[1]]), "one-dimensional"),
        (lambda: Sweep("a", -80, 0, [1, [2]], [1, 2]), "one-dimensional"),
        (lambda: Sweep("a", None, 0, [1], [1]), "hold_mV"),
        (lambda: Traces([]), "needs sweeps"),
        (lambda: Traces([Sweep("a", -80, 0, [1], [1])], "current_nA"), "did you mean current_pA"),
        (lambda: Traces([Sweep("a", -80, 0, [1], [1])], filter_kHz=2000), "in kHz"),
        (lambda: Latencies(-80, [0, 1, 2], [1, 2], 1), "test_mV does not match"),
        (lambda: Latencies(-80, 0, [1, 2], [1, 2]), "opened"),
        (lambda: Latencies(-80, 0, [-1], [1]), "negative"),
    ],
)
def test_bad_data_built_by_hand(build, message):
    with pytest.raises(InputError, match=message):
        build()


ODD = 'a|a| a|1|-80|0|2.5|1.234|1e3|+1|1_0|nan|inf||"1"|#|# x: 1|1,2|1;2|1 2|\u22121|\u0661|time_ms'
CELLS = st.sampled_from(ODD.split("|"))


@settings(max_examples=200)
@given(st.booleans(), st.lists(st.tuples(st.integers(0, 5), st.integers(0, 4), CELLS), max_size=2))
def test_the_quick_reader_agrees_with_the_general_one(named, edits):
    rows = [[name, "-80", "40", str(t), "0.5"] for name in ("'-a", "b c") for t in range(3)]
    for row, column, cell in edits:
        rows[row][column] = cell
    rows = [["sweep", "hold_mV", "test_mV", "time_ms", "normalized"], *rows[: 6 if named else 3]]
    text = "# note: x\n" + "".join(",".join(row[not named :]) + "\n" for row in rows)
    quick = plain_tidy(text, Options())
    assert quick or edits
    if quick:
        found = [
            (
                r.comments,
                r.findings,
                [(c.name, c.voltages[:2], c.unit, *c.time, *c.values) for c in r.curves],
            )
            for r in (quick, from_sheet(*to_sheet(text, Options()), Options()))
        ]
        assert found[0] == found[1]
