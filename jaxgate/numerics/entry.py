"""What every public numerical function does on entry."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxgate.errors import InputError
from jaxgate.numerics.compiler import quick_jit

P = ParamSpec("P")
T = TypeVar("T")


def require_x64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "jaxgate needs 64-bit floats. Put this line at the top of your program: "
            'jax.config.update("jax_enable_x64", True)'
        )


def real(value: Any) -> Any:
    """A number, a list or an array as float64, without starting a JAX computation."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        array = jnp.asarray(value)
        return array if array.dtype == float else array.astype(float)
    return float(value) if np.ndim(value) == 0 else np.asarray(value, dtype=float)


def compiled(
    *, static: tuple[str, ...] = (), whole: tuple[str, ...] = ()
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Make a function of scalars public: checked for float64, compiled, and broadcast.

    Arrays among the arguments, or among their fields, broadcast against each other and lead the
    result's shape. Arguments named in `whole` are passed on unbroadcast, and those in `static`
    are compile-time constants.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        signature = inspect.signature(function)

        def broadcast(**arguments: Any) -> T:
            fixed = {name: arguments.pop(name) for name in static + whole}
            call: Callable[..., T] = function
            return _over_leaves(lambda scalars: call(**scalars, **fixed), arguments)

        broadcast.__name__ = function.__name__
        jitted = quick_jit(broadcast, static_argnames=static)

        @wraps(function)
        def public(*args: P.args, **kwargs: P.kwargs) -> T:
            require_x64()
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            items = bound.arguments.items()
            return jitted(**{name: x if name in static else _as_real(x) for name, x in items})

        return public

    return decorate


def _as_real(argument: Any) -> Any:
    def convert(leaf: Any) -> Any:
        is_key = isinstance(leaf, jax.Array) and (
            jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) or leaf.dtype == jnp.uint32
        )
        if is_key:
            return leaf
        # A NumPy scalar and a Python float would each get a compilation of their own.
        value = real(leaf)
        return np.float64(value) if isinstance(value, float) else value

    is_list = isinstance(argument, list | tuple | range)
    return jax.tree.map(convert, real(argument) if is_list else argument)


def _over_leaves(function: Callable[[Any], T], tree: Any) -> T:
    leaves, structure = jax.tree.flatten(tree)
    shapes = [jnp.shape(leaf) for leaf in leaves]
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        found = " and ".join(sorted({str(shape) for shape in shapes if shape}))
        raise InputError(f"arrays of shapes {found} do not broadcast: give equal shapes.") from None
    if not shape:
        return function(tree)
    flat = [jnp.broadcast_to(x, shape).ravel() if jnp.ndim(x) else x for x in leaves]
    axes = [0 if each else None for each in shapes]
    result = jax.vmap(lambda *xs: function(jax.tree.unflatten(structure, xs)), axes)(*flat)
    return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), result)
