import re
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxgate as jg

SCRIPT = Path(__file__).with_name("on_devices.py")


@pytest.fixture(scope="module")
def on_one_device():
    assert jax.device_count() == 1
    return runpy.run_path(str(SCRIPT))["results"]()


def run_together(folder, *arguments):
    outputs = [folder / f"{number}.npz" for number in range(len(arguments))]
    processes = [
        subprocess.Popen([sys.executable, SCRIPT, output, *rest])
        for output, rest in zip(outputs, arguments, strict=True)
    ]
    try:
        assert [process.wait(timeout=400) for process in processes] == [0] * len(processes)
    finally:
        for process in processes:
            process.kill()
    return [dict(np.load(output)) for output in outputs]


def assert_equal(found, expected, devices):
    assert found.pop("devices") == devices
    assert found.keys() == expected.keys()
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-12, atol=1e-14, err_msg=name)
    assert found["n_failed"] == 1
    assert np.isfinite(found["by_power"])


def test_several_devices_give_the_result_of_one(on_one_device, tmp_path):
    (found,) = run_together(tmp_path, [])
    assert_equal(found, on_one_device, devices=2)


def test_two_hosts_give_the_result_of_one_device(on_one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    for found in run_together(tmp_path, [address, "0"], [address, "1"]):
        assert_equal(found, on_one_device, devices=4)


def delay(channel):
    return jg.delay(channel, 160.0)


def pnp_steps(channel):
    starts = (jg.pnp_start(channel, -80.0, scheme) for scheme in ("moving", "fixed"))
    return [jg.pnp_step(channel, start, 80.0, 0.01).current_pA for start in starts]


def ensembles(channel):
    step = (jax.random.key(0), channel, jg.Population(), -80.0, 80.0, np.arange(400.0), 10**6)
    smoothed = jg.sample_current(*step, area=jg.Area(exact=True), smoothing_ms=0.1)
    mapped = jg.map_ensemble(lambda drive: jg.delay(channel, drive), np.arange(1.0, 1000.0))
    return jg.sample_current(*step), smoothed, mapped


@pytest.mark.parametrize("function", [delay, pnp_steps, ensembles])
def test_it_lowers_for_cuda_with_no_call_to_the_host(function):
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(jg.Channel()).mlir_module()
    assert "stablehlo.while" in module
    targets = set(re.findall(r"custom_call @([\w.$]+)", module))
    assert all(target.startswith("cu") for target in targets), targets
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", module)
