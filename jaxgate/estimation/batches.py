"""Running many fits side by side, on all of this host's devices.

A piece of work is a generator that yields the calls of the loop that it needs next, and is sent
their results. So a fit reads as plain sequential code, and the calls of many fits form batches.
"""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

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


def _batched(optimizer: Optimizer, *arguments: Any) -> Any:
    return jax.vmap(partial(descend, optimizer))(*arguments)


_ALONE, _TOGETHER = quick_jit(descend, static_argnums=0), quick_jit(_batched, static_argnums=0)


def run(work: Work[T]) -> T:
    (outcome,) = run_all([work])
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def run_all(works: Sequence[Work[T]]) -> list[T | InputError | ComputationError]:
    """What each returns, or the error that it ends with, which spoils no other."""
    outcomes: list[Any] = [None] * len(works)
    replies: dict[int, Any] = dict.fromkeys(range(len(works)))
    while replies:
        asked = {}
        for i, reply in replies.items():
            try:
                asked[i] = works[i].send(reply)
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


def _execute(calls: list[Call]) -> list[Reply]:
    groups: dict[Any, list[int]] = {}
    for i, call in enumerate(calls):
        leaves, structure = jax.tree.flatten(call[1:3])
        groups.setdefault((call.optimizer, structure, *(x.shape for x in leaves)), []).append(i)
    devices = jax.local_devices()
    replies: dict[int, Reply] = {}
    for key, members in groups.items():
        first = calls[members[0]]
        share = -(-len(members) // len(devices))
        size = min(
            width(first.objective.samples.sweep.size), 4 ** (((share - 1).bit_length() + 1) // 2)
        )
        batches = [members[i : i + size] for i in range(0, len(members), size)]
        tasks = [
            partial(_on_device, devices[i % len(devices)], [calls[j] for j in batch], size)
            for i, batch in enumerate(batches)
        ]
        # The first call compiles, once. A user's model may not be safe to run on several threads.
        alone = len(tasks) if not first.objective.model.built_in else (key, size) not in _compiled
        _compiled.add((key, size) if first.objective.model.built_in else None)
        answers = [task() for task in tasks[:alone]] + _in_threads(tasks[alone:])
        replies.update(zip(members, (reply for part in answers for reply in part), strict=True))
    return [replies[i] for i in range(len(calls))]


def _in_threads(tasks: Sequence[Callable[[], T]]) -> list[T]:
    if len(tasks) < 2:
        return [task() for task in tasks]
    return list(_pool().map(lambda task: task(), tasks))


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(min(os.cpu_count() or 1, 8), jax.local_device_count()))


def _on_device(device: Any, calls: list[Call], size: int) -> list[Reply]:
    with jax.enable_x64(True), jax.default_device(device):  # both hold for one thread alone
        if size == 1:
            return [jax.tree.map(np.asarray, _ALONE(*calls[0]))]
        filled = [call[1:] for call in calls + calls[-1:] * (size - len(calls))]
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *filled)
        replies = jax.device_get(_TOGETHER(calls[0].optimizer, *stacked))
    return [jax.tree.map(lambda leaf, i=i: leaf[i], replies) for i in range(len(calls))]
