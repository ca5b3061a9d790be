"""Every use of JAX's internals, which a new version may move. Tests name each."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.extend.core import Primitive, get_opaque_trace_state
from jax.interpreters import ad, batching, mlir


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def is_transformed() -> bool:
    """Whether this runs inside `jit`, `vmap` or `grad`."""
    with jax.core.eval_context():
        outermost = get_opaque_trace_state()
    return bool(get_opaque_trace_state() != outermost)


def identity(name: str, on_cpu: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The identity, which like its derivatives is compiled as `on_cpu` on the CPU."""
    primitive = Primitive(name)
    primitive.def_impl(lambda x: x)
    primitive.def_abstract_eval(lambda x: x)
    ad.deflinear2(primitive, lambda cotangent, _: [primitive.bind(cotangent)])
    batching.defvectorized(primitive)
    mlir.register_lowering(primitive, lambda _, x: [x])
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu, multiple_results=False), "cpu")
    return primitive.bind
