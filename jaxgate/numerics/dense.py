"""Small dense linear systems, solved one at a time on the CPU.

jaxlib 0.10 spreads a batch of LU factorisations over XLA's thread pool and waits for it from inside
that pool. With as many such calls under way as there are cores, as on several CPU devices, the
program hangs. A single factorisation does not use the pool.
"""

import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap

from jaxgate.numerics.fusion import stored

_SMALL = 20  # rows, up to which a call of LAPACK costs more than its arithmetic


def solve_dense(matrix: Array, target: Array) -> Array:
    """`jnp.linalg.solve` for one vector."""
    still = lax.stop_gradient(matrix)
    return lax.custom_linear_solve(
        lambda x: matrix @ x,
        target,
        lambda _, b: _solve_stack(still[None], b[None, :, None])[0, :, 0],
        lambda _, b: _solve_stack(still.T[None], b[None, :, None])[0, :, 0],
    )


def invert_each(matrices: Array) -> Array:
    """The inverses of a stack of matrices, with no derivatives.

    Small ones are eliminated side by side without pivoting, so the caller checks its residuals.
    """
    matrices, place = lax.stop_gradient(matrices), jnp.arange(matrices.shape[-1])
    if place.size > _SMALL:
        return _solve_stack(matrices, jnp.broadcast_to(jnp.eye(place.size), matrices.shape))

    def eliminate(i: Array, table: Array) -> Array:
        own = (place == i)[:, None]
        row = jnp.where(own, 1.0, table[i]) / table[i, i]
        others = jnp.where(own, 0.0, table) - stored(table[:, i])[:, None] * row
        return jnp.where(own[:, None], row, others)

    inverses = lax.fori_loop(0, place.size, eliminate, jnp.moveaxis(matrices, 0, -1))
    return jnp.moveaxis(inverses, -1, 0)


@custom_vmap
def _solve_stack(matrices: Array, targets: Array) -> Array:
    return lax.platform_dependent(matrices, targets, cpu=_in_turn, default=_solve)


@_solve_stack.def_vmap
def _batched(size: int, batched: list[bool], matrices: Array, targets: Array) -> tuple[Array, bool]:
    if not batched[1]:
        targets = jnp.broadcast_to(targets, (size, *targets.shape))
    if batched[0]:  # a longer stack
        flat = (x.reshape(-1, *x.shape[2:]) for x in (matrices, targets))
        return _solve_stack(*flat).reshape(targets.shape), True
    columns = jnp.moveaxis(targets, 0, -1)  # more columns for the same matrices
    solved = _solve_stack(matrices, columns.reshape(*columns.shape[:2], -1))
    return jnp.moveaxis(solved.reshape(columns.shape), -1, 0), True


def _in_turn(matrices: Array, targets: Array) -> Array:
    return lax.map(lambda pair: _solve(*pair), (matrices, targets))


def _solve(matrix: Array, targets: Array) -> Array:
    """Factorising the targets along with the matrix does the pivoting and the forward pass."""
    count = matrix.shape[-1]
    upper = lax.linalg.lu(jnp.concatenate([matrix, targets], axis=-1))[0]
    return lax.linalg.triangular_solve(upper[..., :count], upper[..., count:], left_side=True)
