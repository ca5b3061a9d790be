"""Run by test_devices.py: `on_devices.py OUT.npz [ADDRESS PROCESS]`."""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxlib import _jax

import jaxgate as jg


def results():
    step = (jg.Channel(), jg.Population(), -80.0, 80.0, np.linspace(0, 30, 400))
    sample = jg.sample_channels(jax.random.key(0), *step, 40_000, n_records=100)
    return {**sample._asdict(), **nested()}


@jax.jit
def nested():
    """An ensemble of ensembles with a failure, and its gradient."""

    def mean(x, power):
        def member(x):
            return jg.map_ensemble(lambda y: (x * y) ** power, jnp.arange(1.0, 4.0)).mean

        ensemble = jg.map_ensemble(member, x, chunk_size=2)
        return ensemble.mean, ensemble

    (by_x, by_power), ensemble = jax.grad(mean, (0, 1), has_aux=True)(jnp.arange(-0.5, 10), 0.5)
    return {"by_x": by_x, "by_power": by_power, **ensemble._asdict()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", 2)
    if sys.argv[2:]:
        address = sys.argv[2]
        # Gloo would listen on the address of the machine's name, and JAX has no option for it.
        gloo = partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
        _jax.make_gloo_tcp_collectives = gloo
        jax.distributed.initialize(
            address,
            num_processes=2,
            process_id=int(sys.argv[3]),
            coordinator_bind_address=address,
            cluster_detection_method="deactivate",
        )
    found = results()
    if not sys.argv[2:]:
        for mesh in (jax.sharding.Mesh(jax.devices()[:1], ("i",)), jax.make_mesh((2,), ("i",))):
            with jax.set_mesh(mesh):
                mean = jg.map_ensemble(jnp.square, np.arange(5.0)).mean
            assert np.isclose(np.asarray(mean), 6)
            assert len(mean.sharding.device_set) == mesh.size
    np.savez(sys.argv[1], devices=len(found["mean_pA"].sharding.device_set), **found)
