"""Running many fits side by side, on all of this host's devices.

A piece of work is a generator that yields the calls of the loop that it needs next, and is sent
their results. So a fit reads as plain sequential code, and the calls of many fits form batches.
"""

import os
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import cycle
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from jaxgate.errors import ComputationError, InputError
from jaxgate.estimation.loop import Descent, Optimizer, descend
from jaxgate.estimation.problem import Objective
from jaxgate.likelihood.base import Constraints
from jaxgate.numerics.compiler import quick_jit
from jaxgate.parameters import Vector

T = TypeVar("T")


class Call(NamedTuple):
    optimizer: Optimizer
    objective: Objective
    constraints: Constraints
    start: Descent
    limit: Any


Reply = tuple[Descent, Vector]
Work = Generator[list[Call], list[Reply], T]

_POINTS = 2**21  # of all fits in one batch on an accelerator
_compiled: set[Any] = set()
_libraries = cache(ThreadpoolController)


def _batched(optimizer: Optimizer, *arguments: Any) -> Any:
    return jax.vmap(partial(descend, optimizer))(*arguments)


_ALONE, _TOGETHER = quick_jit(descend, static_argnums=0), quick_jit(_batched, static_argnums=0)


def run(work: Work[T]) -> T:
    (outcome,) = run_all([work])
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def run_all(works: Sequence[Work[T]]) -> list[T | InputError | ComputationError]:
    """What each returns, or the error that it ends with, which spoils no other.

    A call that raises does so inside the work that asked for it.
    """
    # On matrices this small, BLAS's threads only spin on the cores that the fits need.
    with _libraries().limit(limits=1, user_api="blas"):
        return _in_step(works)


def _in_step(works: Sequence[Work[T]]) -> list[Any]:
    outcomes: list[Any] = [None] * len(works)
    replies: dict[int, Any] = dict.fromkeys(range(len(works)))
    while replies:
        asked = {}
        for i, reply in replies.items():
            try:
                failure = next((x for x in reply or () if isinstance(x, Exception)), None)
                asked[i] = works[i].throw(failure) if failure else works[i].send(reply)
            except StopIteration as end:
                outcomes[i] = end.value
            except (InputError, ComputationError) as error:
                outcomes[i] = error
        answers = iter(_execute([call for calls in asked.values() for call in calls]))
        replies = {i: [next(answers) for _ in calls] for i, calls in asked.items()}
    return outcomes


def width(points: int) -> int:
    """Fits in one call. On a CPU, fits in lockstep would only wait for the slowest of them."""
    return 1 if jax.default_backend() == "cpu" else int(np.clip(_POINTS // points, 1, 256))


def room() -> tuple[int, int]:
    """How many fits keep this host's devices busy, and how many points they may hold in all."""
    side_by_side = max(4 * _threads(), width(1) * jax.local_device_count())
    return side_by_side, _POINTS * jax.local_device_count()


def _execute(calls: list[Call]) -> list[Reply | Exception]:
    groups: dict[Any, list[int]] = {}
    for i, call in enumerate(calls):
        leaves, structure = jax.tree.flatten(call[1:3])
        groups.setdefault((call.optimizer, structure, *(x.shape for x in leaves)), []).append(i)
    devices = jax.local_devices()
    turns, waiting = cycle(devices), []
    replies: dict[int, Reply | Exception] = {}

    def answer(device: Any, batch: list[int], size: int) -> None:
        replies.update(zip(batch, _attempt(device, [calls[i] for i in batch], size), strict=True))

    for key, members in groups.items():
        objective, share = calls[members[0]].objective, -(-len(members) // len(devices))
        size = min(width(objective.samples.sweep.size), 4 ** (((share - 1).bit_length() + 1) // 2))
        for first in range(0, len(members), size):
            task = partial(answer, next(turns), members[first : first + size], size)
            # The first call compiles, once. A user's model may not be safe on several threads.
            if (key, size) in _compiled:
                waiting.append(task)
            else:
                task()
                _compiled.add((key, size) if objective.model.built_in else None)
    list((_pool().map if len(waiting) > 1 else map)(lambda task: task(), waiting))
    return [replies[i] for i in range(len(calls))]


def _threads() -> int:
    return max(min(os.cpu_count() or 1, 8), jax.local_device_count())


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(_threads())


def _attempt(device: Any, calls: list[Call], size: int) -> Sequence[Reply | Exception]:
    """A batch that fails, as for lack of memory, is taken again one call at a time."""
    try:
        return _on_device(device, calls, size)
    except Exception as error:
        return [error] if size == 1 else [_attempt(device, [call], 1)[0] for call in calls]


def _on_device(device: Any, calls: list[Call], size: int) -> list[Reply]:
    with jax.enable_x64(True), jax.default_device(device):  # both hold for one thread alone
        if size == 1:
            return [jax.tree.map(np.asarray, _ALONE(*calls[0]))]
        filled = [call[1:] for call in calls + calls[-1:] * (size - len(calls))]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
        replies = jax.device_get(_TOGETHER(calls[0].optimizer, *stacked))
    return [jax.tree.map(lambda leaf, i=i: leaf[i], replies) for i in range(len(calls))]
