"""The two errors that jaxgate raises. Each message is one line: the cause, then the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, option or value that cannot be used. The command exits with status 2.

    Example:
        >>> jg.Channel(qb=-1)
        Traceback (most recent call last):
        jaxgate.errors.InputError: qb = -1 is unphysical: give a finite value above 0.
    """


class ComputationError(RuntimeError):
    """A computation that gave no usable answer. The command exits with status 1.

    Example:
        >>> broken = jg.Model("broken", {}, lambda values, steps, time_ms: time_ms * jnp.nan)
        >>> jg.fit(jg.read("hh1952"), model=broken)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        jaxgate.errors.ComputationError: model broken gave no finite prediction at any start: ...
    """


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    by_case = {choice.lower(): choice for choice in known}
    near = get_close_matches(name.lower(), by_case, n=1, cutoff=0.5)
    hint = f"did you mean {by_case[near[0]]}? " if near else ""
    return InputError(f"unknown {what} {name!r}: {hint}Choose from {', '.join(by_case.values())}.")
