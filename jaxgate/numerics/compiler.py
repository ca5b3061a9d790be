"""Waiting less for XLA: quicker settings on the CPU, and traced programs kept between runs."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

from jaxgate.errors import InputError
from jaxgate.files import write_files

# Together these halve the time to compile for the CPU, and cost these small kernels little speed.
# Later versions of JAX lack the last, which chooses the older code generator.
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}
_QUICKER = _QUICK | {"xla_cpu_use_fusion_emitters": False}


def quick_jit(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """`jax.jit` with the quicker settings, except inside a transformation, which forbids them."""
    plain = jax.jit(function, **settings)
    tuned = cache(lambda: jax.jit(function, **settings, compiler_options=_options()))

    def call(*args: Any, **kwargs: Any) -> Any:
        with jax.core.eval_context():
            outermost = get_opaque_trace_state()
        return (tuned() if get_opaque_trace_state() == outermost else plain)(*args, **kwargs)

    return call


@cache
def _options() -> dict[str, Any]:
    """The best settings that this XLA accepts."""
    for options in (_QUICKER, _QUICK) if jax.default_backend() == "cpu" else ():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None).lower().compile(options)
            return options
    return {}


def kept_jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """`quick_jit` that keeps its traced programs beside JAX's compilation cache, if that is on.

    JAX's cache saves the compiling but not the tracing. The function must return a flat tuple of
    arrays, and depend on nothing but this package, its libraries, and its arguments, whose static
    parts must show in full in their `repr`.
    """
    unkept = quick_jit(function)

    @cache
    def program(folder: Path, structure: Any, shapes: tuple[Any, ...]) -> Callable[..., Any]:
        words = f"{_identity()} {function.__qualname__} {structure} {shapes}"
        path = folder / f"traced-{hashlib.sha256(words.encode()).hexdigest()}"
        content = _read(path)
        if content is None:
            flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(structure, leaves)))
            specs = (jax.ShapeDtypeStruct(*shape) for shape in shapes)
            content = bytes(jax.export.export(flat)(*specs).serialize())
            with suppress(InputError):
                write_files(folder, {path.name: hashlib.sha256(content).digest() + content})
        return quick_jit(jax.export.deserialize(bytearray(content)).call)

    def call(*arguments: Any) -> Any:
        folder = jax.config.values["jax_compilation_cache_dir"]
        if not folder or "://" in folder or not jax.config.values["jax_enable_compilation_cache"]:
            return unkept(*arguments)
        leaves, structure = jax.tree.flatten(arguments)
        return program(Path(folder), structure, tuple((x.shape, x.dtype) for x in leaves))(*leaves)

    return call


def _read(path: Path) -> bytes | None:
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


@cache
def _identity() -> str:
    """Everything besides its arguments that could change a traced program."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    digest = hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()
    libraries = [version(name) for name in ("jax", "jaxlib", "optax", "equinox", "numpy")]
    return f"{digest} {libraries} {jax.default_backend()}"
