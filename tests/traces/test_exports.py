"""Igor Text, xls and ods, WebPlotDigitizer's archives, and the formats that are only named."""

import json
import tarfile
import zipfile
from io import BytesIO

import numpy as np
import pytest
import xlwt

from jaxgate.errors import InputError
from jaxgate.traces.formats import workbook
from jaxgate.traces.reader import read
from tests.traces.amplifier_files import CLOCK, CURRENTS, TESTS, VOLTS, check_steps, check_whole

STATED = {"hold_mV": -80, "test_mV": TESTS, "onset_ms": 5, "window_ms": [0, 29.9]}
UNITS = {"time_unit": "ms", "current_unit": "pA"}
IN_PA = 'X SetScale d 0,0,"pA", a, b, c\n'


def waves(head, *columns, between="\t"):
    rows = ("\t" + between.join(map(str, row)) for row in np.transpose(columns))
    return "\n".join([f"WAVES{head}", "BEGIN", *rows, "END", ""])


THREE = waves("/D\ta\tb\tc", *CURRENTS)
IGOR = {
    "by interval": THREE + 'X SetScale/P x 0,0.1,"ms", a, b, c\n' + IN_PA,
    "by last point": THREE + 'X SetScale/I x, 0, 0.0511, "s", a,b,c\n' + IN_PA,
    "by end": THREE + 'X SetScale x 0,51.2,"ms" a,b,c; SetScale y 0,0,"pA", A,B,C // done\n',
    "a matrix": waves("/D/N=(512,3) 'all of it'", *CURRENTS / 1e3)
    + """X SetScale/P x 0,1e-4,"s", 'all of it'; SetScale/P y 0,1,"V", 'all of it'\n"""
    + """X SetScale d 0,0,"nA", 'all of it'\n""",
    "a wave of times": waves(" a, b, time_ms, c", *CURRENTS[:2], CLOCK, CURRENTS[2], between=" ")
    + 'X SetScale/P x 0,1,"", a\n'
    + IN_PA,
    "times by their unit": waves("/O w a b c", CLOCK, *CURRENTS)
    + 'X SetScale y 0,0,"ms", w\nWAVES/T note\nBEGIN\n\t"text"\nEND\n'
    + IN_PA,
}


@pytest.mark.parametrize("name", IGOR)
def test_igor_text(name, save):
    check_steps(read(save(("IGOR\n" + IGOR[name]).replace("\n", "\r")), **STATED))


def test_igor_voltages_give_the_protocol(save):
    text = "IGOR\n"
    for n, (current, volts) in enumerate(zip(CURRENTS, VOLTS, strict=True)):
        for name, unit, values in ((f"i{n}", "A", current / 1e12), (f"v{n}", "V", volts / 1e3)):
            text += waves(f" {name}", values)
            text += (
                f'X SetScale/P x, 0.0E+00, 1.0E-04,"s", {name}; SetScale y 0,1,"{unit}", {name}\n'
            )
    check_steps(read(save(text)))
    check_whole(read(save(text), whole=True))


def test_igor_waves_of_unequal_length_with_voltages_in_their_names(save):
    text = "IGOR\nWAVES t '0 mV' '+40 mV'\nBEGIN\n\t1\t1\t2\n\t2\t2\tNaN\n\t3\t\t6\nEND\n"
    traces = read(save(text), hold_mV=-80, **UNITS)
    found = [(s.test_mV, s.time_ms.tolist(), s.values.tolist()) for s in traces.sweeps]
    assert found == [(0, [1, 2], [1, 2]), (40, [1, 3], [2, 6])]
    assert "dropped 1 point" in traces.warnings[0]


def xls(rows):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "made up")
    sheet = book.add_sheet("Data")
    for line, row in enumerate(rows, 2):
        for column, cell in enumerate(row, 1):
            sheet.write(line, column, cell)
    book.save(buffer := BytesIO())
    return buffer.getvalue()


def ods(rows, repeats=1):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'  # noqa: E501
        number = f'office:value-type="float" office:value="{value}"'
        return f'<table:table-cell {number} table:number-columns-repeated="{repeats}"/>'

    start = f'<table:table-row table:number-rows-repeated="{repeats}">'
    table = "".join(f"{start}{''.join(map(cell, row))}</table:table-row>" for row in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<table:table table:name="Data">{table}</table:table>',
        }
    )


def zipped(files):
    with zipfile.ZipFile(buffer := BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


ROWS = [["Time (ms)", *(f"{v} mV (pA)" for v in TESTS)], *np.c_[CLOCK, CURRENTS.T].tolist()]


@pytest.mark.parametrize("write", [xls, ods])
def test_workbooks(write, save):
    check_steps(read(save(write(ROWS)), **STATED | {"test_mV": None}))


def test_a_cell_is_named_by_its_place_in_the_sheet(save):
    with pytest.raises(InputError, match="line 8, column 3: 'oops'"):
        read(save(xls([*ROWS[:5], [0.4, "oops", 0, 0], *ROWS[6:]])), hold_mV=-80, sheet="data")


def test_a_workbook_that_takes_too_long_is_given_up(save, monkeypatch):
    monkeypatch.setattr(workbook, "_PATIENCE_s", 0)
    with pytest.raises(InputError, match="damaged"):
        read(save(xls([[1]])))


def test_repeated_cells_count_towards_the_limit(save, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_VALUES", 1000)
    with pytest.raises(InputError, match="too large, with 10,000 cells"):
        read(save(ods([[1.5]], repeats=100)))


def project(*kinds):
    axes = [{"name": kind, "type": kind} for kind in kinds]
    points = [{"value": [time, 10 * time]} for time in (1, 2, 3)]
    datasets = [{"name": f"+40 mV {kind}", "axesName": kind, "data": points} for kind in kinds]
    return json.dumps({"axesColl": axes, "datasetColl": datasets}).encode()


def tar(files):
    with tarfile.open(fileobj=(buffer := BytesIO()), mode="w") as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, BytesIO(content))
    return buffer.getvalue()


ARCHIVE = tar({"p/figure.png": b"\x89PNG" * 200, "p/wpd.json": project("BarAxes", "XYAxes")})


def test_a_project_in_an_archive_with_a_bar_chart(tmp_path):
    (path := tmp_path / "project.tar").write_bytes(ARCHIVE)
    traces = read(path, hold_mV=-80, **UNITS)
    assert [sweep.values.tolist() for sweep in traces.sweeps] == [[10, 20, 30]]
    assert "left out" in traces.warnings[0] and "BarAxes" in traces.warnings[0]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("IGOR", "empty or truncated"),
        ("IGOR\n" + THREE[:-20], "truncated"),
        ("IGOR\n" + THREE, "'a' has no x scaling"),
        ("IGOR\n" + THREE + 'X SetScale/P x 0,1,"s", a, b', "'c' has no x scaling"),
        ("IGOR\n" + THREE.replace("\tc", ""), "line 4: the columns do not match"),
        ("IGOR\n" + IGOR["by interval"].replace("pA", "mV"), "current-clamp"),
        (xls(ROWS)[:-600], "truncated"),
        (ods(ROWS)[:-10], "truncated"),
        (ods([]), "empty"),
        (zipped({"a.csv": "1,2"}), "Unpack it"),
        (ARCHIVE[:2100], "truncated"),
        (tar({"a.csv": b"1,2"}), "no WebPlotDigitizer project"),
        (project("BarAxes"), "no calibrated X-Y axes"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_refusals(content, message, save):
    with pytest.raises(InputError, match=message):
        read(save(content), hold_mV=-80)


@pytest.mark.parametrize(
    ("start", "name", "kind"),
    [
        (b"\x05\0", "a", "Igor binary"),
        (b"\0\x02", "a", "Igor binary"),
        (b"\x01\0", "a.PXP", "Igor experiment"),
        (b"axgx", "a", "AxoGraph"),
        (b"AxGr", "a", "AxoGraph"),
        (b"MATLAB 5.0 MAT-file", "a", "MATLAB"),
        (b"MATLAB 7.3 MAT-file", "a", "MATLAB"),
        (b"\0", "version4.mat", "MATLAB"),
        (b"DAT1", "a.dat", "HEKA"),
    ],
)
def test_a_known_format_is_named_with_the_way_out(start, name, kind, save):
    with pytest.raises(InputError, match=f"{kind}.*[Ee]xport") as caught:
        read(save(start + bytes(600), name))
    assert "damaged" not in str(caught.value)
