"""One family in every layout, and as people save it."""

import json
import re
import zipfile
from io import BytesIO

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxgate.errors import InputError
from jaxgate.traces.reader import read
from jaxgate.traces.tidy import to_csv

HOLD = {"hold_mV": -80}
DIGITIZED = {**HOLD, "time_unit": "ms", "current_unit": "pA"}
TESTS = {"test_mV": [-40, 0, 40, 80]}
SAMPLES = {
    "tidy.csv": {},
    "wide_seconds_nA.csv": HOLD,
    "spreadsheet_german.csv": HOLD,
    "webplotdigitizer.csv": DIGITIZED,
    "webplotdigitizer.json": DIGITIZED,
    "engauge_blocks.csv": DIGITIZED,
    "engauge_shared_x.csv": DIGITIZED,
    "clampfit.atf": HOLD | TESTS,
}
COMMA_SEPARATED = [name for name in SAMPLES if name.endswith(".csv") and "german" not in name]
SAVED = {
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "empty rows": lambda text: text.replace("\n", "\r\n,,\r\n\r\n"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"(\d+)\.([\de-]+)", r'"\1,\2"', text),
    "a Unicode minus": lambda text: text.replace("-", "−"),
    "a dash in Windows-1252": lambda text: text.replace("-", "–").encode("cp1252"),
    "upper case": str.upper,
    "lower case": str.lower,
    "spaces": lambda text: text.replace(",", " ,\xa0 "),
    "titles": lambda text: "sep=,\nTime course, cell 3\nTemperature,22\n\n" + text,
    "a margin": lambda text: re.sub(r"(?m)^(.+)$", r",\1,,", text),
    "quotes": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_samples(name, layouts, check_family):
    traces = read(layouts / name, **SAMPLES[name])
    check_family(traces)
    assert (traces.name, traces.options) == (name, SAMPLES[name])
    assert len(traces.warnings) == name.endswith(".atf")


@pytest.mark.parametrize("way", SAVED)
def test_as_people_save_them(way, layouts, save, check_family):
    for name in COMMA_SEPARATED:
        traces = read(save(SAVED[way]((layouts / name).read_text())), **SAMPLES[name])
        check_family(traces)
        assert not traces.warnings


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := BytesIO())
    return buffer.getvalue()


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def long_rows(curves):
    rows = [[test, t, y] for test, points in curves.items() for t, y in points]
    return [["Voltage (mV)", "t/ms", "I [pA]"], *rows]


def pair_rows(curves):
    length = max(map(len, curves.values()))
    padded = [[*points, *[("", "")] * (length - len(points))] for points in curves.values()]
    return [[cell for point in row for cell in point] for row in zip(*padded, strict=True)]


def pairs(curves):
    names = [cell for test in curves for cell in (f"V={test}", "")]
    return table([names, ["X", "Y"] * len(curves), *pair_rows(curves)])


def shared_x(curves):
    rows = [
        [t, *(y if other == test else "" for other in curves)]
        for test, points in curves.items()
        for t, y in points
    ]
    return table([["x", *(f"{test} mV" for test in curves)], *rows])


def project(curves, version):
    datasets = [
        {"name": f"{test} mV", "data": [{"value": list(point)} for point in points]}
        for test, points in curves.items()
    ]
    return json.dumps(
        {"datasetColl": datasets} if version > 3 else {"wpd": {"dataSeries": datasets}}
    )


WRITERS = {
    "long": lambda curves: table(long_rows(curves)),
    "long with spaces": lambda curves: table(long_rows(curves), "   "),
    "long in a workbook": lambda curves: workbook(("Data", long_rows(curves))),
    "pairs": pairs,
    "pairs without a header": lambda curves: table(pair_rows(curves)),
    "shared x": shared_x,
    "blocks": lambda c: "\n".join(table([["x", f"{v} mV"], *p]) for v, p in c.items()),
    "titled blocks": lambda c: "".join(table([[f"{v} mV"], ["x", "y"], *p]) for v, p in c.items()),
    "sections": lambda c: "".join(table([[f"{v} mV"], *p]) for v, p in c.items()),
    "project 3": lambda curves: project(curves, 3),
    "project 4": lambda curves: project(curves, 4),
}
TIMES = st.integers(-20, 5000).map(lambda n: n / 8)
VALUES = st.floats(-1e6, 1e6).map(lambda y: float(f"{y:.12g}"))
CLICKS = st.lists(st.tuples(TIMES, VALUES), min_size=1, max_size=6).map(lambda p: [*p, (1.0, 1.0)])


@settings(max_examples=25)
@given(st.dictionaries(st.integers(-200, 200), CLICKS, min_size=1, max_size=4))
def test_every_layout_round_trips(save, curves):
    for name, write in WRITERS.items():
        given_tests = {"test_mV": list(curves)} if "without" in name else {}
        traces = read(save(write(curves)), **DIGITIZED, **given_tests)
        found = {s.test_mV: list(zip(s.time_ms, s.values, strict=True)) for s in traces.sweeps}
        assert found == {v: sorted(p, key=lambda point: point[0]) for v, p in curves.items()}, name


def wide_rows(family):
    return np.column_stack([family[0][:, 0], *(p[:, 1] for p in family.values())]).tolist()


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("time_ms,-40mV_pA,0mV_pA,40mV_pA,80mV_pA\n", HOLD),
        ("t_ms,-40 mV (pA),0 mV (pA),40 mV （pA）,80 mV\nms,-,-,-,pA\n", HOLD),  # noqa: RUF001
        ("Time,-40 mV,0 mV,40 mV,80 mV\nms,pA,pA,pA,pA\n", HOLD),
        (",-40 mV,0 mV,40 mV,80 mV\nTime (ms),I (pA),I (pA),I (pA),I (pA)\n", HOLD),
        (",-40 mV,0 mV,40 mV,80 mV\n", DIGITIZED),
        ("Aika [ms],-40 mV,0 mV,40 mV,80 mV\n", {**HOLD, "current_unit": "pA"}),
        ("Time (ms),-40,0,40,80\n", DIGITIZED),
        ('"Time\n(ms)",-40 (mV),0 (mV),40 (mV),80 (mV)\n', {**HOLD, "current_unit": "pA"}),
        ("t (ms),1,2,3,4\n", DIGITIZED | TESTS),
        ("# time_ms,-40 mV,0 mV,40 mV,80 mV\n", {**HOLD, "current_unit": "pA"}),
        ("t_ms," + ",".join(f"-80 to {v} mV (pA)" for v in TESTS["test_mV"]) + "\n", {}),
        ("", DIGITIZED | TESTS),
    ],
)
def test_headers_of_wide_tables(header, options, family, save, check_family):
    check_family(read(save(header + table(wide_rows(family))), **options))


def test_a_wide_table_parted_by_spaces(family, save, check_family):
    header = "Time (ms)  -40 mV (pA)  0 mV (pA)  40 mV (pA)  80 mV (pA)\n"
    text = header + table(wide_rows(family), "  ")
    check_family(read(save(text), **HOLD))
    check_family(read(save(text.replace(".", ",")), **HOLD))


def test_a_header_repeated_on_each_page(family, save, check_family):
    rows = wide_rows(family)
    header = ["t", "-40 mV", "0 mV", "40 mV", "80 mV"]
    check_family(read(save(table([header, *rows[:9], header, *rows[9:]])), **DIGITIZED))


def test_a_recorded_voltage_runs_on_under_a_repeated_header(save):
    head = "time_ms,current_pA,Vm (mV)\n"
    rows = [f"{t},{t * t},{20 if 10 <= t < 50 else -80}\n" for t in range(60)]
    (sweep,) = read(save(head + "".join(rows[:30]) + head + "".join(rows[30:]))).sweeps
    assert (sweep.hold_mV, sweep.test_mV) == (-80, 20)
    assert sweep.time_ms.tolist() == list(range(40))
    assert sweep.values.tolist() == [t * t for t in range(10, 50)]


def test_a_chosen_column_keeps_its_recorded_voltage(save):
    rows = [["time_ms", "a (pA)", "Vm (mV)", "b (pA)", "Vm (mV)"]]
    for t in range(60):
        first, second = (20, 40) if 10 <= t < 50 else (-80, -80)
        rows.append([t, t, first, t * t, second])
    (sweep,) = read(save(table(rows)), signal="b").sweeps
    assert (sweep.hold_mV, sweep.test_mV) == (-80, 40)
    assert sweep.values.tolist() == [t * t for t in range(10, 50)]


def test_long_tables(family, save, check_family):
    header, *rows = long_rows(family)
    by_time = sorted(rows, key=lambda row: row[1])
    indexed = [["", *header, "remark"], *([n, *row, "fine"] for n, row in enumerate(rows))]
    merged = [[v if t == 0 else "", t, y] for v, t, y in rows]
    with_units = [[f"{v:+d} mV", t, y] for v, t, y in rows]
    for each in ([header, *by_time], indexed, [header, *merged], [header, *with_units]):
        check_family(read(save(table(each)), **HOLD))
    check_family(read(save(table([["curve", *header[1:]], *with_units])), **HOLD))
    check_family(read(save(table(row[1:] for row in [header, *rows])), **HOLD, **TESTS))


def test_repeats_without_a_sweep_column_stay_apart(family, save):
    header, *rows = long_rows({40: family[40]})
    traces = read(save(table([header, *rows, *rows])), **HOLD)
    assert [(s.name, s.values.size) for s in traces.sweeps] == [("+40 mV", 31), ("+40 mV (2)", 31)]


def test_a_folder_with_one_file_for_each_curve(family, tmp_path, check_family):
    for number, (test, points) in zip((8, 9, 10, 11), family.items(), strict=True):
        (tmp_path / f"curve{number}_{test}mV.csv").write_text(table(points.tolist(), ", "))
    check_family(read(tmp_path, **DIGITIZED))
    assert read(tmp_path / "curve8_-40mV.csv", **DIGITIZED).sweeps[0].test_mV == -40
    (tmp_path / "stray.csv").write_text("1, 2\n3, oops\n")
    with pytest.raises(InputError, match=r"stray\.csv: line 2, column 2"):
        read(tmp_path, **DIGITIZED)


def test_workbooks(family, save, check_family):
    rows = [["# kind: simulated"], ["Cell 3"], [], *long_rows(family)]
    rows[6][2] = str(rows[6][2]).replace(".", ",")  # a number stored as text
    path = save(
        workbook(("Notes", [["Bath", 22]]), ("Kv", rows), ("Other", long_rows({5: [(1, 2)]})))
    )
    traces = read(path, **HOLD)
    check_family(traces)
    assert traces.kind == "simulated"
    assert traces.warnings == ("read the sheet 'Kv'; --sheet chooses another (Notes, Other).",)
    assert read(path, sheet="other", **HOLD).sweeps[0].test_mV == 5
    with pytest.raises(InputError, match="--sheet one of: Notes, Kv, Other"):
        read(path, sheet="Results")


def test_a_workbook_that_declares_too_small_a_table(family, save, check_family):
    source = zipfile.ZipFile(BytesIO(workbook(("Kv", long_rows(family)))))
    with zipfile.ZipFile(buffer := BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"A1:C125", b"A1:C5"))
    assert b'"A1:C5"' in buffer.getvalue()
    check_family(read(save(buffer.getvalue()), **HOLD))


def undated(book):
    """The same bytes at any time of day, as a seeded test needs."""
    source = zipfile.ZipFile(BytesIO(book))
    with zipfile.ZipFile(buffer := BytesIO(), "w") as target:
        for name in source.namelist():
            part = re.sub(rb"\d{4}-[-\d]+T[:\d]+", b"2000-01-01T00:00:00", source.read(name))
            target.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


@settings(max_examples=40)
@given(st.sampled_from([*SAMPLES, "workbook"]), st.data())
def test_mangled_input_gives_sweeps_or_our_error(layouts, family, save, name, data):
    if name == "workbook":
        content = undated(workbook(("Kv", long_rows({0: family[0]}))))
    else:
        content = (layouts / name).read_bytes()
    scraps = st.binary(max_size=3) | st.sampled_from([b'"', b",", b"\n", b"1e999", b"x,y\n", b"#"])
    for _ in range(6):
        start = data.draw(st.integers(0, min(len(content), 200)) | st.integers(0, len(content)))
        length = data.draw(st.sampled_from([0, 1, 5, 50, 10_000]))
        content = content[:start] + data.draw(scraps) + content[start + length :]
        try:
            assert read(save(content), **SAMPLES.get(name, HOLD)).sweeps[0].values.size
        except InputError as error:
            assert "\n" not in str(error)


@pytest.mark.parametrize("slip", ["1.5", "", "n/a", "1e999", "1,5", "x", "1\n"])
def test_a_long_plain_table_reads_as_any_other(slip, save, monkeypatch):
    rows = [f"{n / 10},{n}.25,{slip if n == 250 else -n}\n" for n in range(300)]
    path = save("A title\nt (ms),0 mV (pA),40 mV (pA)\n" + "".join(rows))

    def outcome():
        try:
            return to_csv(traces := read(path, **HOLD)), traces.warnings
        except InputError as error:
            return str(error)

    quick = outcome()
    monkeypatch.setattr("jaxgate.traces.formats.tables.text._HEAD", 1000)
    assert quick == outcome()
