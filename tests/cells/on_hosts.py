"""Run by test_hosts.py: `on_hosts.py FILES OUT ADDRESS PROCESS`."""

import json
import sys
from functools import partial
from pathlib import Path

import jax
from jaxlib import _jax

import jaxgate as jg
from jaxgate.estimation import batches

files, out, address, process = sys.argv[1:]
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
# Gloo would listen on the address of the machine's name, and JAX has no option for it.
_jax.make_gloo_tcp_collectives = partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
jax.distributed.initialize(
    address,
    num_processes=2,
    process_id=int(process),
    coordinator_bind_address=address,
    cluster_detection_method="deactivate",
)
used, alone = set(), batches._ALONE


def noted(*call):
    reply = alone(*call)
    used.update(device.id for device in reply[1].devices())
    return reply


batches._ALONE, batches.room = noted, lambda: (2, 10**6)
found = jg.fit_each(files, model="hh", out=out)
summary = {"devices": sorted(used), "rms": [cell.rms for cell in found.cells]}
Path(out, "found.json").write_text(json.dumps(summary), encoding="utf-8")
