"""Long batches, taken in chunks of bounded memory and shared among the devices."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxgate.errors import InputError

# Given the numbers of a chunk's members, and which of them exist (the last chunks are padded with
# copies), returns a sum over those that exist, and a pytree with one row for each.
ChunkFunction = Callable[[Array, Array], tuple[Array, Any]]


def over_chunks(
    function: ChunkFunction, count: int, chunk_size: int, sum_shape: tuple[int, ...] = ()
) -> tuple[Array, Any]:
    """The total of the chunks' sums, and the rows of members 0 to count - 1, on every device."""
    mesh = _mesh()
    shares = 1 if mesh is None else mesh.size
    rounds = -(-count // (shares * chunk_size))
    size = min(chunk_size, -(-count // shares))

    def add(total: Array, first: Array) -> tuple[Array, Any]:
        index = first + jnp.arange(size)
        part, rows = function(jnp.minimum(index, count - 1), index < count)
        return total + part, rows

    def run(firsts: Array) -> tuple[Array, Any]:
        if rounds == 1:
            return add(jnp.zeros(sum_shape), firsts[0])
        # Recomputing a chunk in reverse mode keeps the gradient's memory bounded too.
        step = jax.checkpoint(add, prevent_cse=False)
        total, rows = lax.scan(step, jnp.zeros(sum_shape), firsts)
        return total, jax.tree.map(lambda x: x.reshape(rounds * size, *x.shape[2:]), rows)

    total, rows = (run if mesh is None else _shared(run, mesh))(size * jnp.arange(shares * rounds))
    return total, jax.tree.map(lambda x: x[:count], rows)


def for_device(size: int) -> int:
    """A chunk size that suits a CPU's cache, raised to fill an accelerator's many lanes."""
    return size if jax.default_backend() == "cpu" else 16 * size


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """A count that sets the size of an array. 1e6 is one; a tracer is not."""
    concrete = isinstance(value, int | float | np.integer | np.floating)
    if not (concrete and value >= least and float(value).is_integer()):
        shown = f"{value:g}" if concrete else "not a plain number"
        raise InputError(
            f"{name} is {shown}: give a whole number of {least} or more (static under jit)."
        )
    return int(value)


def _mesh() -> Any:
    """The mesh of `jax.set_mesh` or else all devices; None if there is nothing to share among."""
    mesh: Any = jax.sharding.get_abstract_mesh()
    if mesh.empty:
        mesh = Mesh(jax.devices(), ("members",))
    # With explicit axes, or inside a `shard_map` such as our own, the caller shares the work.
    return None if mesh.size == 1 or mesh.manual_axes or mesh.explicit_axes else mesh


def _shared(run: Callable[[Array], tuple[Array, Any]], mesh: Any) -> Callable[[Array], Any]:
    axes = mesh.axis_names

    def share(firsts: Array) -> tuple[Array, Any]:
        total, rows = run(firsts.reshape(mesh.size, -1)[lax.axis_index(axes)])
        return lax.psum(total, axes), lax.all_gather(rows, axes, tiled=True)

    # The solvers' loops start from constants, which the check of varying axes refuses.
    whole = PartitionSpec()
    return jax.shard_map(share, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
