import csv
import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgate as jg

SCRIPT = Path(__file__).with_name("on_hosts.py")


def test_two_hosts_of_two_devices_share_the_cells(plate, alone, tmp_path):
    """Four cells are pooled, of which one is broken, and the fifth is fitted alone."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    plate[3].write_text("broken", encoding="utf-8")
    groups, outs = {"a": "cell00[0234].csv", "b": "cell001.csv"}, [tmp_path / x for x in "01"]
    flags = ["--each", "--pool", "--model=hh", *(f"--group={k}={x}" for k, x in groups.items())]
    files = [plate[i] for i in (0, 1, 2, 4, 3)]
    command = [sys.executable, SCRIPT, "fit", *files, *flags, "--coordinator", address, "--hosts=2"]
    processes = [
        subprocess.Popen([*command, "--host", x.name, "--out", x], stdout=subprocess.PIPE)
        for x in outs
    ]
    try:
        shown = [process.communicate(timeout=600)[0].decode() for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [1, 1]
    assert len({x for text in shown for x in json.loads(text.splitlines()[-1])}) == 4
    assert ["v_half" in text for text in shown] == [True, False]
    assert {path.name for path in outs[1].glob("cells/*")} == {"cell001", "cell004"}
    assert jg.load_result(outs[0] / "cells/cell001").values == pytest.approx(alone[1].values)
    with (outs[0] / "means.csv").open(encoding="utf-8") as file:
        shared = [float(row["high"]) for row in csv.DictReader(file) if row["high"]]
    means = jg.fit_each(files, model="hh", pool=True, groups=groups).means
    assert shared and shared == pytest.approx([x.interval[1] for x in means if x.interval])
