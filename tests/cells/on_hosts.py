"""The command on a host of two devices, which then prints those that it used."""

import sys
from functools import partial

import jax
from jaxlib import _jax

from jaxgate.cells import save
from jaxgate.cli.main import run
from jaxgate.estimation import batches

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
# Gloo would listen on the address of the machine's name, and JAX has no option for it.
_jax.make_gloo_tcp_collectives = partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
used, alone = set(), batches._ALONE


def noted(*call):
    reply = alone(*call)
    used.update(device.id for device in reply[1].devices())
    return reply


batches._ALONE, batches.room = noted, lambda: (2, 10**6)
save.plot_cells = save.png = lambda _: b""
status = run(sys.argv[1:])
print(sorted(used))
sys.exit(status)
