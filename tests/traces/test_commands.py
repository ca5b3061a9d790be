"""`convert`, `datasets`, and the options as flags and as keywords."""

from pathlib import Path

import click
import pytest

from jaxgate.cli.reading import read_options
from jaxgate.errors import InputError
from jaxgate.traces.datasets import built_in
from jaxgate.traces.options import SPECS
from jaxgate.traces.reader import read, read_any


@click.command()
@click.option("--sheet-count", "sheet")
@read_options
def echo(sheet, reading):
    return reading


def test_convert_prints_tidy_csv(command, layouts, save, check_family):
    status, out, err = command("convert", layouts / "spreadsheet_german.csv", "--hold", "-80")
    assert status == 0
    assert err == (
        "spreadsheet_german.csv: 4 sweeps, 124 points; hold -80 mV, test -40 to 80 mV; "
        "0 to 30 ms; 0 to 10 pA\n"
    )
    check_family(read(save(out)))


def test_convert_gives_back_the_built_in_file(command):
    status, out, err = command("convert", "hh1952")
    assert status == 0
    assert err.startswith("hh1952 (measured): 12 sweeps, 145 points; hold -65 mV")
    assert out.splitlines() == built_in()["hh1952"].read_text().splitlines()


def test_warnings_go_to_standard_error(command, layouts):
    _, out, err = command(
        "convert", layouts / "clampfit.atf", "--hold=-80", "--test", "-40,0,40,80"
    )
    assert "warning: the file does not say when the step begins" in err
    assert "warning" not in out


def test_datasets_lists_each_with_its_kind_and_source(command):
    status, out, _ = command("datasets")
    listed = {line.split()[0]: line.split(maxsplit=2)[1:] for line in out.splitlines()}
    assert status == 0
    assert listed["hh1952"][0] == "measured"
    assert listed["hh1952"][1].startswith("Hodgkin and Huxley 1952")
    for name in built_in():
        data = read_any(name)
        label = "; model-digitized" * (name == "hh1952_tail")
        assert listed[name] == [data.kind, data.metadata["source"] + label]
        assert not data.warnings


def test_a_folder_does_not_hide_a_built_in_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hh1952").mkdir()
    assert len(read("hh1952").sweeps) == 12


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {}),
        ("--test -40,0 --hold=-52,-72", {"test_mV": [-40, 0], "hold_mV": [-52, -72]}),
        (
            "--hold −80 --onset 0 --window -1,20",
            {"hold_mV": -80, "onset_ms": 0, "window_ms": [-1, 20]},
        ),
        ("--sweeps 1-3,7 --signal 1", {"sweeps": [1, 2, 3, 7], "signal": "1"}),
        ("--leak --average --decimal comma", {"leak": True, "average": True, "decimal": "comma"}),
        ("--filter 2 --filter-poles 8", {"filter_kHz": 2, "filter_poles": 8}),
    ],
)
def test_flags_become_one_argument(flags, expected):
    assert echo.main(flags.split(), standalone_mode=False) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hh1953", "did you mean hh1952?"),
        ("nowhere/cell.csv", "there is no file"),
        ("hh1952 --hold low", "--hold cannot be 'low'"),
        ("hh1952 --hold nan", "--hold (hold_mV) cannot be nan"),
        ("hh1952 --sweeps 3-1", "--sweeps cannot be"),
        ("hh1952 --window 5", "a start and a later end"),
        ("hh1952 --time-unit min", "Choose from s, ms, us"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, arguments, message):
    status, out, err = command("convert", *arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    "options",
    [
        {"hold_mV": "-80"},
        {"hold_mV": True},
        {"test_mV": []},
        {"test_mV": [[0]]},
        {"window_ms": [5, 1]},
        {"blank_ms": -1},
        {"baseline": "yes"},
        {"leak": 1.5},
        {"leak_nS": 1, "leak_below_mV": -60},
        {"sweeps": [0]},
        {"sweeps": [1.5]},
        {"filter_poles": 0},
        {"temperature_K": 22},
        {"signal": ["a"]},
        {"decimal": ";"},
        {"encoding": "hex"},
    ],
)
def test_keywords_are_checked(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", ".")):
        read("hh1952", **options)


def test_an_unknown_keyword_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean hold_mV"):
        read("hh1952", hold=-80)


def test_every_option_is_documented():
    for name, spec in SPECS.items():
        assert name in read.__doc__
        assert spec["help"] and spec["group"]
