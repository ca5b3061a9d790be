"""Fit Db and the Cole-Moore parameters in an optax loop of your own.

The data are simulated here, so that the answer is known. `jg.fit` does the same with intervals.
"""

import jax
import jax.numpy as jnp
import optax

import jaxgate as jg

jax.config.update("jax_enable_x64", True)
HOLDS_mV, TIME_ms = jnp.array([-52.0, -93.0, -133.0, -212.0]), jnp.linspace(0, 8, 60)


def physical(x):
    """The optimiser moves numbers of order one."""
    return {"Db": 1e-19 * jnp.exp(x[0]), "k": 0.002 * x[1], "v_ref": -80 + 30 * x[2]}


def currents(Db, k, v_ref):
    # The Cole-Moore protocol steps to one voltage, so the dipole must not follow the hold.
    population = jg.Population(k=k, v_ref=v_ref, dipole_mV=-80.0)
    return jg.mean_current(jg.Channel(Db=Db), population, HOLDS_mV, 80.0, TIME_ms)


truth = {"Db": 2e-19, "k": 0.005, "v_ref": -100.0}
clean = currents(**truth)
data = clean + 0.02 * jax.random.normal(jax.random.key(0), clean.shape)
optimizer = optax.adam(optax.cosine_decay_schedule(0.1, 1000), b2=0.9)


@jax.jit
def step(x, state):
    slopes = jax.grad(lambda x: jnp.mean((currents(**physical(x)) - data) ** 2))(x)
    change, state = optimizer.update(slopes, state)
    return optax.apply_updates(x, change), state


x = jnp.array([0.0, 1.0, 0.0])
state = optimizer.init(x)
for _ in range(1000):
    x, state = step(x, state)
fitted = physical(x)
for name, value in fitted.items():
    print(f"{name}: {value:.3g}, where the simulation had {truth[name]:g}")
