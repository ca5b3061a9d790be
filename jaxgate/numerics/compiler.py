"""Waiting less for XLA: quicker settings on the CPU."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import jax

from jaxgate.numerics.internals import is_transformed

# Together these halve the time to compile for the CPU, and cost these small kernels little speed.
# Later versions of JAX lack the last, which chooses the older code generator.
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}
_QUICKER = _QUICK | {"xla_cpu_use_fusion_emitters": False}


def quick_jit(
    function: Callable[..., Any], rare: bool = False, **settings: Any
) -> Callable[..., Any]:
    """`jax.jit` with the quicker settings, except inside a transformation, which forbids them.

    A `rare` function is not optimised. It compiles twice as fast again, and runs 3 times as long.
    """
    plain = jax.jit(function, **settings)
    tuned = cache(lambda: jax.jit(function, **settings, compiler_options=_options(rare)))

    def call(*args: Any, **kwargs: Any) -> Any:
        return (plain if is_transformed() else tuned())(*args, **kwargs)

    return call


@cache
def _options(rare: bool) -> dict[str, Any]:
    """The best settings that this XLA accepts."""
    for options in (_QUICKER, _QUICK) if jax.default_backend() == "cpu" else ():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None).lower().compile(options)
            return options | {"xla_backend_optimization_level": 0} if rare else options
    return {}
