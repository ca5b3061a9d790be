"""Voltages, units and numbers: what is read, and what is refused as ambiguous."""

import zipfile

import pytest

from jaxgate.errors import InputError
from jaxgate.traces.reader import read
from jaxgate.traces.recording import MAX_BYTES, MAX_SWEEPS, MAX_VALUES
from jaxgate.traces.voltages.names import Named, voltages_in

STEP = {"hold_mV": -80, "test_mV": 40}
UNITS = {"time_unit": "ms", "current_unit": "pA"}
TIDY = "hold_mV,test_mV,time_ms,current_pA\n"


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (
            ["+40 mV", "40mV", "V=40", "cell_40mV", "I(40 MV)", "0.04 V", "cell3+40mV"],
            Named(bare=40),
        ),
        (
            ["V=-20", "−20 mV", "- 20 mV", "minus 20 mV", "Sweep 1 V=-20", "a_-20mV"],
            Named(bare=-20),
        ),
        (["-7,5 mV", "-7.5mV, 20 ms"], Named(bare=-7.5)),
        (["hold -212 mV", "Vh=-212", "HP-212mV", "held at -212 mV", "-212 mV hold"], Named(-212)),
        (["test 60 mV", "step to +60", "Vtest = 60"], Named(test=60)),
        (
            ["-80 to +40 mV", "-80 mV → 40 mV", "hold -80 mV, +40 mV", "-80 mV hold +40 mV test"],
            Named(-80, 40),
        ),
        (["Trace 3", "step 3", "V1", "V-2", "Kv1.2", "pulse=50 ms", "V=-0.02", "5 mV/ms"], Named()),
        (["cell-40mV", "m40mV", "?40 mV", "a - 40 mV", "test-40mV", "10 mV 20 mV"], Named()),
    ],
)
def test_voltages_in_names(names, expected):
    assert {name: voltages_in(name) for name in names} == dict.fromkeys(names, expected)


@pytest.mark.parametrize(
    ("header", "time_ms", "value", "quantity"),
    [
        ("Time (s),I (A)", 2e3, 3e12, "current_pA"),
        ("time_s,current_A", 2e3, 3e12, "current_pA"),
        ("t [µs],I [μA]", 2e-3, 3e6, "current_pA"),
        ("t (µs),I (µA)".upper(), 2e-3, 3e6, "current_pA"),
        ("time in msec,I/mA", 2, 3e9, "current_pA"),
        ("ms,nA", 2, 3e3, "current_pA"),
        ("t_ms,I_Na (fA)", 2, 3e-3, "current_pA"),
        ("t_ms,J (mA/cm²)", 2, 3e3, "current_uA_cm2"),
        ("t_ms,J (µA cm-2)", 2, 3, "current_uA_cm2"),
        ("t_ms,J (A/m^2)", 2, 300, "current_uA_cm2"),
        ("t_ms,g (S/cm2)", 2, 3e3, "conductance_mS_cm2"),
        ("t_ms,g (pS/µm²)", 2, 0.3, "conductance_mS_cm2"),
        ("t_ms,I/Imax", 2, 3, "normalized"),
        ("t_ms,Normalised current", 2, 3, "normalized"),
    ],
)
def test_units_in_headers(header, time_ms, value, quantity, save):
    traces = read(save(f"{header}\n2,3\n"), **STEP)
    (sweep,) = traces.sweeps
    assert (sweep.time_ms[0], sweep.values[0], traces.quantity) == (time_ms, value, quantity)


@pytest.mark.parametrize(
    "label",
    [
        "I",
        "Trace A",
        "I_Na",
        "I_A",
        "I_nA (pA)",
        "I (pA/pF)",
        "I_pA_pF",
        "I (100 pA)",
        "I x10 pA",
        "I (?A)",
        "g (nS)",
    ],
)
def test_a_unit_is_never_guessed(label, save):
    path = save(f"t_ms,{label}\n2,3\n")
    with pytest.raises(InputError, match=r"no known unit for its values\. Give --current-unit"):
        read(path, **STEP)
    assert read(path, current_unit="normalized", **STEP).quantity == "normalized"


def test_names_give_the_holds_of_a_cole_moore_family(save):
    def voltages(header, **options):
        traces = read(save(f"{header}\n1,2,3\n2,3,4\n"), **UNITS, **options)
        assert [(s.hold_mV, s.test_mV) for s in traces.sweeps] == [(-52, 60), (-212, 60)]
        return traces.warnings

    assert not voltages("x,hold -52 mV,hold -212 mV", test_mV=60)
    assert "took -52, -212 mV as the holding" in voltages("x,-52 mV,-212 mV", test_mV=60)[0]
    assert not voltages("x,-52 mV,-212 mV", hold_mV=[-52, -212], test_mV=60)
    assert not voltages("x,a,b", hold_mV=[-52, -212], test_mV=[60])


def test_an_override_is_obeyed_and_reported(save):
    traces = read(save(TIDY + "-80,40,1,2\n"), hold_mV=-90, current_unit="nA")
    assert (traces.sweeps[0].hold_mV, traces.sweeps[0].values[0]) == (-90, 2000)
    assert "replaced the file's own pA" in traces.warnings[0]
    assert "replaced the file's own -80 mV" in traces.warnings[1]


def test_lists_of_voltages_fit_all_sweeps_or_the_chosen_ones(save):
    path, options = save("x,a,b,c\n1,1,2,3\n"), {"hold_mV": -80, **UNITS}
    for tests in ([10, 20, 30], [10, 30]):
        sweeps = read(path, test_mV=tests, sweeps=[1, 3], **options).sweeps
        assert [(s.test_mV, s.values[0]) for s in sweeps] == [(10, 1), (30, 3)]
    with pytest.raises(InputError, match="rising order"):
        read(path, test_mV=[30, 10], sweeps=[3, 1], **options)


@pytest.mark.parametrize(
    ("rows", "options", "values"),
    [
        ("1;1,234\n2;0,5", {}, [1.234, 0.5]),
        ("1;1,234\n2;5", {"decimal": "comma"}, [1.234, 5]),
        ("1;1,234\n2;5", {"decimal": "point"}, [1234, 5]),
        ("1;1.234\n2;1.234,5", {}, [1234, 1234.5]),
        ("1;1,234\n2;1,234.5", {}, [1234, 1234.5]),
        ("1;1\xa0234,5\n2;1'000", {}, [1234.5, 1000]),
        ("1;0,5\n2;0,25\n3;6.5e-07", {}, [0.5, 0.25, 6.5e-7]),
    ],
)
def test_decimal_marks(rows, options, values, save):
    assert read(save(f"t_ms;I_pA\n{rows}"), **STEP, **options).sweeps[0].values.tolist() == values


def test_dropped_points_are_counted(save):
    traces = read(save("t_ms,I_pA\n1,1\n2,\n3,NaN\n,4\n#N/A,5\n6,6\n"), **STEP)
    assert traces.sweeps[0].values.tolist() == [1, 6]
    assert traces.warnings == ("dropped 4 points without a time or a value, the first on line 3.",)


def test_a_hole_in_a_wide_table_counts_and_an_early_end_does_not(save):
    rows = "".join(f"{t},{'' if t == 4 else t},{t if t < 5 else ''}\n" for t in range(10))
    traces = read(save("t,0 mV,40 mV\n" + rows), hold_mV=-80, **UNITS)
    assert [sweep.values.size for sweep in traces.sweeps] == [9, 5]
    assert traces.warnings == ("dropped 1 point without a time or a value, the first on line 6.",)


def test_what_is_ignored_is_reported(save):
    text = "t,40 mV,40 mV SEM\n1,2,0.1\nEnd of data\n"
    warnings = "\n".join(read(save(text), hold_mV=-80, sheet="Kv", **UNITS).warnings)
    for part in ("1 line of text after the data", "columns 40 mV SEM", "--sheet has no use"):
        assert part in warnings


def test_columns_beside_the_current_are_not_sweeps(save):
    traces = read(save("n,t (ms),I (pA),Stimulus\n1,2,7,5\n"), **STEP, **UNITS)
    assert [sweep.values[0] for sweep in traces.sweeps] == [7]
    assert traces.warnings == ("ignored the columns n, Stimulus.",)


def test_a_unit_comes_from_a_curves_name_and_not_from_a_title(save):
    options = {"hold_mV": -80, "time_unit": "ms"}
    assert read(save("40 mV (nA),\nX,Y\n1,2\n"), **options).sweeps[0].values[0] == 2000
    with pytest.raises(InputError, match="--current-unit"):
        read(save("Cell 3,scale bar 5 nA\nx,40 mV\n1,2\n"), **options)


def test_a_code_page_is_reported_and_can_be_named(save):
    path = save("t_ms,ток 40 mV (µA)\n1,2\n".encode("cp1251"))
    assert "--encoding" in read(path, hold_mV=-80).warnings[0]
    (sweep,) = read(path, hold_mV=-80, encoding="cp1251").sweeps
    assert (sweep.name, sweep.values[0]) == ("ток 40 mV", 2e6)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "it is empty"),
        (TIDY, {}, "no rows of numbers"),
        ("hold_mV,test_mV,time_ms\n-80,40,1\n", {}, "no column of values.*current_pA"),
        ("hold_mV,test_mV,current_pA\n-80,40,1\n", {}, "no time column.*time_ms"),
        ("test_mV,time_ms,current_pA\n40,1,2\n", {}, "no holding potential.*--hold"),
        ("t_ms,0 mV (pA),Mean (pA)\n1,2,3\n", {"hold_mV": -80}, "for 'Mean'.*--test"),
        ("voltage,time_ms,I_pA\n0.04,1,2\n", {"hold_mV": -80}, "no test potential in mV"),
        ("t_ms,40 mV (pA)\n1,2\n", {"test_mV": 40}, "no holding potential"),
        ("x,y\n1,2\n", STEP, "times or values. Give --time-unit.*--current-unit"),
        ("x,a,b\n1,2,3\n", {**UNITS, **STEP, "test_mV": [1, 2, 3]}, "3 voltages for 2 sweeps"),
        ("1,2,3,4\n", UNITS | STEP, "3 if they share one time, or 2 for pairs"),
        ("t_ms,I (pA)\ns,pA\n1,2\n", STEP, "--time-unit"),
        ("t_ms,a (pA),b (mS/cm2)\n1,2,3\n", STEP, "mixes"),
        ("test_mV,t_ms,raw_pA,net_pA\n40,1,2,3\n", STEP, "raw_pA, net_pA.*--signal"),
        ("t_ms;I_pA\n1;1,234\n", STEP, "line 2, column 2: '1,234'.*--decimal"),
        ("t_ms;I_pA\n1;1.234\n", STEP, "line 2, column 2: '1.234'.*--decimal"),
        ("t_ms\tI_pA\n0.5\t1,234\n", STEP, "'1,234'.*--decimal"),
        (TIDY + "-80,40,1,2\n-80,40,1,5,2,5\n", {}, "line 3, column 5.*decimal marks"),
        ("# note: x\n\n" + TIDY + "-80,40,1,2\n\n-80,40,2,3O\n", {}, "line 6, column 4: '3O'"),
        (TIDY + "-80,40,1,1_0\n", {}, "line 2, column 4"),
        (TIDY + "-80,40,1,inf\n", {}, "line 2, column 4"),
        (TIDY + "-80,40,1,1\n-80,40,2,1\n-80,,3,1\n", {}, "line 4, column 2"),
        ("0,oops\n1,2\n", UNITS | STEP, "line 1, column 2: 'oops'"),
        ("t,y\n1,2\nlost,seal\n3,4\n", UNITS | STEP, "line 3, column 1: 'lost'"),
        ("t,y\n1,2\nMean,2\n", UNITS | STEP, "line 3, column 1: 'Mean'"),
        ('t,y,note\n1,2,"odd\n2,3,\n3,4,\n', UNITS | STEP, "line 2.*quotation mark"),
        ("t a b\n1 2 3\n2 4\n", UNITS | STEP, "line 3 has fewer than 3 cells"),
        ("t_s,I (A)\n1,1e300\n", STEP, "infinity"),
        (TIDY + "-80,4000,1,1\n", {}, "within 1000"),
        (TIDY + "-80,40,1,1\n", {"sweeps": 2}, "no sweep 2"),
        ("# kind: real\n" + TIDY + "-80,40,1,1\n", {}, "measured, surrogate, simulated"),
        ("# temperature_K: 22\n" + TIDY + "-80,40,1,1\n", {}, "kelvin"),
        ('{"datasetColl": [{"name": "a", "data": [{"x": 1, "y": 2}]}]}', {}, "calibrated"),
        ('{"datasetColl": [{"name": "a", "data": [{"value": [1, "b"]}]}]}', {}, "point 1 of 'a'"),
        ('{"datasetColl": [', {}, "line 1, column 18.*truncated"),
        ('{"format_version": 1}', {}, "not a WebPlotDigitizer project"),
        pytest.param("[" * 100_000, {}, "not a WebPlotDigitizer project", id="deep JSON"),
        (b"PK\x03\x04 and no more", {}, "truncated"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as xlsx"),
        (b"\x89PNG\r\n", {}, "Digitize"),
        (b"1,2\n3,4\n5,6\0\0", {}, "damaged"),
    ],
)
def test_refusals(content, options, message, save):
    with pytest.raises(InputError, match=r"^data\.csv: .*" + message):
        read(save(content), **options)


def test_limits(tmp_path):
    with open(tmp_path / "bytes.csv", "wb") as file:
        file.truncate(MAX_BYTES + 1)
    (tmp_path / "cells.csv").write_text(("0," * 99 + "0\n") * (MAX_VALUES // 100 + 1))
    (tmp_path / "sweeps.csv").write_text(
        "sweep,t_ms,I_pA\n" + "".join(f"{n},1,1\n" for n in range(MAX_SWEEPS + 1))
    )
    with (
        zipfile.ZipFile(tmp_path / "unpacked.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as archive,
        archive.open("xl/worksheets/sheet1.xml", "w") as sheet,
    ):
        for _ in range(MAX_BYTES // 2**20 + 1):
            sheet.write(bytes(2**20))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match=f"too large.*{path.stem}"):
            read(path, **STEP)
        path.unlink()
