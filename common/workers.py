"""Seeds, progress and executors: one seed gives one answer, however the work is shared out."""

import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from allee.common.checks import check_count

Result = TypeVar("Result")
_IN_FLIGHT = 64  # bounds the memory held by results that are not yet consumed


def resolve_seed(seed: int | None) -> int:
    """The given seed, or a fresh one that a result can record so that it can be repeated."""
    return secrets.randbits(32) if seed is None else check_count(seed, "seed", 0, 2**63 - 1)


def stream(seed: int, *key: int) -> np.random.Generator:
    """The independent generator that `key`, such as a chunk's number, selects from `seed`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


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
