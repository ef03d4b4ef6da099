"""Sharing out work, with results in the order asked, so that workers never change an answer."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from allee.common.errors import ArgumentTypeError

Result = TypeVar("Result")
_MOST_THREADS = 8  # each holds a chunk in memory
_IN_FLIGHT = 64  # bounds the memory held by results that are not yet consumed


def progress_bar(label: str, total: int | None) -> tqdm:
    """A bar that appears only on a terminal, and only when the work takes a while."""
    return tqdm(desc=label, total=total, disable=None if label else True, delay=0.5, leave=False)


def run_tasks(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    executor: Executor | None = None,
    label: str = "",
    total: int | None = None,
) -> Iterator[Result]:
    """Yield ``function(*task)`` in the order of `tasks`, here or on an executor.

    Each task must carry its own seed and key, and `function` must be importable.
    """
    pending: deque[Future[Result]] = deque()

    def submitted(pool: Executor) -> Iterator[Result]:
        for task in tasks:
            pending.append(pool.submit(function, *task))
            if len(pending) >= _IN_FLIGHT:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    results = (function(*task) for task in tasks) if executor is None else submitted(executor)
    try:
        with progress_bar(label, total) as bar:
            for result in results:
                bar.update()
                yield result
    finally:
        for future in pending:
            future.cancel()


def in_parallel(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    label: str = "",
) -> Iterator[Result]:
    """`run_tasks` for work that releases the GIL: with no executor, on a thread for each core."""
    if executor is not None and not isinstance(executor, Executor):
        raise ArgumentTypeError(
            "executor must be a concurrent.futures.Executor (for Dask, client.get_executor()); "
            f"got {type(executor).__name__}."
        )
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    threads = min(cores, _MOST_THREADS, len(tasks))
    if executor is not None or threads < 2:
        yield from run_tasks(function, tasks, executor, label, len(tasks))
    else:
        with _threads(threads) as pool:
            yield from run_tasks(function, tasks, pool, label, len(tasks))


def _threads(count: int) -> ThreadPoolExecutor:
    """Threads that treat floating-point errors as this one does now."""
    return ThreadPoolExecutor(count, initializer=partial(np.seterr, **np.geterr()))


@contextmanager
def meanwhile(function: Callable[..., Result], *arguments: Any) -> Iterator[Future[Result]]:
    """Run one piece of work, which must give no warning, on a thread while the block runs."""
    with _threads(1) as pool:
        yield pool.submit(function, *arguments)
