"""Run independent tasks here, on threads, on an executor or on a Dask cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from stochlit.core.checks import as_count

__all__ = ["Pool", "Workers", "open_pool"]

Workers = Any  # a count, a concurrent.futures.Executor, a Dask client or an open Pool
Outcome = TypeVar("Outcome")

# Tasks in flight on an executor of unknown size; bounds the memory that results can take.
_WINDOW = 64


class Pool:
    """Maps a function over tasks, in order, whatever runs them."""

    def __init__(self, executor: Executor | None = None, window: int = _WINDOW) -> None:
        self._executor = executor
        self._window = window

    def map(
        self, function: Callable[[Any, Any], Outcome], shared: Any, tasks: Iterable[Any]
    ) -> Iterator[Outcome]:
        """Yield ``function(shared, task)`` for each task.

        The function must be importable and must leave `shared` unchanged. State that it wants
        to keep goes into its result, and comes back inside a later task.
        """
        if self._executor is None:
            yield from (function(shared, task) for task in tasks)
            return
        pending: deque[Any] = deque()
        try:
            for task in tasks:
                pending.append(self._executor.submit(function, shared, task))
                if len(pending) >= self._window:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()


@contextmanager
def open_pool(workers: Workers) -> Iterator[Pool]:
    """A pool for the `workers` argument. An executor or client that was passed in stays open."""
    if isinstance(workers, Pool):
        yield workers
    elif isinstance(workers, Executor):
        yield Pool(workers)
    elif hasattr(workers, "get_executor"):
        yield Pool(workers.get_executor(pure=False))
    elif (count := as_count("workers", workers)) == 1:
        yield Pool()
    else:
        executor = ThreadPoolExecutor(count)
        try:
            yield Pool(executor, window=2 * count)
        finally:
            executor.shutdown(cancel_futures=True)
