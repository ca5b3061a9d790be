"""Running many fits side by side, on all of this host's devices.

A piece of work is a generator that yields the calls of the loop that it needs next, and is sent
their results. So a fit reads as plain sequential code, and the calls of many fits form batches.
"""

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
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
Answer = Callable[[], Reply | Exception]  # waits until the call is done
Work = Generator[list[Call], list[Reply], T]

_POINTS = 2**21  # of all fits in one batch on an accelerator
_first_calls: dict[Any, Future[None]] = {}  # of each shape; done once it has been compiled
_libraries = cache(ThreadpoolController)


def _batched(optimizer: Optimizer, *arguments: Any) -> Any:
    return jax.vmap(partial(descend, optimizer))(*arguments)


_ALONE, _TOGETHER = quick_jit(descend, static_argnums=0), quick_jit(_batched, static_argnums=0)


def run(work: Work[T]) -> T:
    return next(side_by_side([work]))


def side_by_side(works: Iterable[Work[T]]) -> Iterator[T]:
    """What each returns, up to the first error, which is raised."""
    for outcome in run_all([*works]):
        if isinstance(outcome, Exception):
            raise outcome
        yield outcome


def run_all(works: Sequence[Work[T]]) -> list[T | InputError | ComputationError]:
    """What each returns, or the error that it ends with, which spoils no other.

    A call that raises does so inside the work that asked for it.
    """
    # On matrices this small, BLAS's threads only spin on the cores that the fits need.
    with _libraries().limit(limits=1, user_api="blas"):
        return _in_step(works)


def _in_step(works: Sequence[Work[T]]) -> list[Any]:
    """Calls that form no batch start at once, and run while Python goes on with the next work."""
    outcomes: list[Any] = [None] * len(works)
    start = partial(_started, turns=cycle(jax.local_devices()), is_alone=len(works) == 1)
    pending: dict[int, Any] = dict.fromkeys(range(len(works)))
    while pending:
        asked, started = {}, {}
        for i, answers in pending.items():
            reply = answers and [answer() for answer in answers]
            try:
                failure = next((x for x in reply or () if isinstance(x, Exception)), None)
                asked[i] = works[i].throw(failure) if failure else works[i].send(reply)
            except StopIteration as end:
                outcomes[i] = end.value
            except (InputError, ComputationError) as error:
                outcomes[i] = error
            if i in asked and width(1) == 1:
                started[i] = start(asked.pop(i))
        batched = iter(start([call for calls in asked.values() for call in calls]))
        pending = started | {i: [next(batched) for _ in calls] for i, calls in asked.items()}
    return outcomes


def width(points: int) -> int:
    """Fits in one call. On a CPU, fits in lockstep would only wait for the slowest of them."""
    return 1 if jax.default_backend() == "cpu" else int(np.clip(_POINTS // points, 1, 256))


def room() -> tuple[int, int]:
    """How many fits keep this host's devices busy, and how many points they may hold in all."""
    side_by_side = max(4 * _threads(), width(1) * jax.local_device_count())
    return side_by_side, _POINTS * jax.local_device_count()


def _started(calls: list[Call], turns: Iterator[Any], is_alone: bool) -> list[Answer]:
    groups: dict[Any, list[int]] = {}
    for i, call in enumerate(calls):
        leaves, structure = jax.tree.flatten(call[1:3])
        groups.setdefault((call.optimizer, structure, *(x.shape for x in leaves)), []).append(i)
    answers: dict[int, Answer] = {}
    for key, members in groups.items():
        objective = calls[members[0]].objective
        share = -(-len(members) // jax.local_device_count())
        size = min(width(objective.samples.sweep.size), 4 ** (((share - 1).bit_length() + 1) // 2))
        for first in range(0, len(members), size):
            batch = members[first : first + size]
            task = partial(_attempt, next(turns), [calls[i] for i in batch], size)
            # A user's model may not be safe on several threads.
            if objective.model.built_in and not (is_alone and len(calls) == 1):
                future = _submitted(task, (key, size))
            else:
                future = Future()
                future.set_result(task())
            answers |= {i: partial(_reply, future, n) for n, i in enumerate(batch)}
    return [answers[i] for i in range(len(calls))]


def _submitted(task: Callable[[], T], shape: Any) -> Future[T]:
    """The first call of a shape compiles it. The others then start, and hold no thread before."""
    future: Future[T] = Future()

    def start(_: Any = None) -> None:
        try:
            _pool().submit(lambda: future.set_result(task()))
        except RuntimeError as error:  # as after Ctrl-C; the caller would else wait for ever
            future.set_exception(error)

    if shape in _first_calls:
        _first_calls[shape].add_done_callback(start)
    else:
        _first_calls[shape] = Future()
        future.add_done_callback(lambda _: _first_calls[shape].set_result(None))
        start()
    return future


def _reply(batch: Future[Sequence[Reply | Exception]], place: int) -> Reply | Exception:
    return batch.result()[place]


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
