import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import jaxgate as jg

SCRIPT = Path(__file__).with_name("on_hosts.py")


def test_two_hosts_of_two_devices_share_the_cells(plate, alone, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    plate[3].write_text("broken", encoding="utf-8")
    files, outs = plate[0].with_name("*.csv"), [tmp_path / host for host in "01"]
    processes = [
        subprocess.Popen([sys.executable, SCRIPT, files, x, address, x.name]) for x in outs
    ]
    try:
        assert [process.wait(timeout=400) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    first, second = (json.loads((out / "found.json").read_bytes()) for out in outs)
    assert len({*first["devices"], *second["devices"]}) == 4
    expected = [None if i == 3 else pytest.approx(x.rms, rel=1e-12) for i, x in enumerate(alone)]
    assert first["rms"] == second["rms"] == expected
    assert [path.name for path in outs[1].glob("cells/*")] == ["cell001"]
    assert jg.load_result(outs[0] / "cells/cell001").values == pytest.approx(alone[1].values)
    assert [(out / "cells.csv").exists() for out in outs] == [True, False]
