"""Simulate an ensemble of channels that differ in their bubble's charge, with `jax.vmap`.

`jg.map_ensemble` does the same in chunks and on all devices, for ensembles that outgrow the memory.
"""

import jax
import jax.numpy as jnp

import jaxgate as jg

jax.config.update("jax_enable_x64", True)
time_ms = jnp.linspace(0, 30, 61)
charges = 2 * jax.random.lognormal(jax.random.key(0), 0.2, (500,))


def current(qb):
    return jg.mean_current(jg.Channel(qb=qb), jg.Population(), -80.0, 80.0, time_ms)


currents = jax.vmap(current)(charges)  # a row for each member
mean, spread = currents.mean(axis=0), currents.std(axis=0)
for i in (5, 10, 20, 60):
    print(f"{time_ms[i]:4.1f} ms: {mean[i]:.2f} pA, SD {spread[i]:.2f}")
