"""How a simulation of one channel ended."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgate.numerics.internals import is_traced

_COLLAPSED, _NO_COLLAPSE, _NOT_CONVERGED, _UNPHYSICAL = range(4)
_ADVICE = (
    "collapsed",
    "no collapse within the time limit: raise the drive, or allow more time",
    "did not converge: take more steps with the moving scheme, or use less extreme parameters",
    "unphysical input: check the channel, and give finite voltages, times that run forward "
    "and a start between -s and s",
)


class Status(eqx.Module):
    """`str(status)` says what happened and what to do. A run that `failed` holds only NaN."""

    code: Array

    @property
    def collapsed(self) -> Array:
        return self.code == _COLLAPSED

    @property
    def failed(self) -> Array:
        return self.code >= _NOT_CONVERGED

    @property
    def unphysical(self) -> Array:
        return self.code == _UNPHYSICAL

    def __str__(self) -> str:
        if is_traced(self.code):
            return repr(self)
        if np.ndim(self.code) == 0:
            return _ADVICE[int(self.code)]
        counts = zip(*np.unique(self.code, return_counts=True), strict=True)
        return "; ".join(f"{n} of {self.code.size}: {_ADVICE[code]}" for code, n in counts)


def status(valid: Array, converged: Array, collapsed: Array) -> Status:
    outcome = jnp.where(collapsed, _COLLAPSED, _NO_COLLAPSE)
    code = jnp.where(valid, jnp.where(converged, outcome, _NOT_CONVERGED), _UNPHYSICAL)
    return Status(code.astype(jnp.int32))
