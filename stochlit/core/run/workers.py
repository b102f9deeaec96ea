"""Run independent tasks here, on threads, on an executor or on a Dask cluster."""

import functools
import hashlib
import os
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any, TypeVar

from stochlit.core.checks import as_count, describe
from stochlit.core.errors import InputError, warn
from stochlit.core.run.deadline import in_force
from stochlit.core.run.parcels import BadCopy, pack, unpack

Workers = Any  # a count, a concurrent.futures.Executor, a Dask client or an open Pool
Outcome = TypeVar("Outcome")

# Tasks in flight per worker: enough to hide latency, few enough to keep memory flat.
_DEPTH = 3
_MOST_KEPT = 8
_lock = threading.Lock()
_kept: OrderedDict[bytes, Any] = OrderedDict()  # in a worker: the jobs that it has been sent


class _OneBlasThread:
    """Limits BLAS to one thread while any pool is open in this process.

    BLAS rounds differently on different numbers of threads, and cluster workers usually have
    one. The limit is process-wide, so the last user to leave lifts it.
    """

    def __init__(self) -> None:
        self._users = 0

    @functools.cached_property
    def _controller(self) -> Any:
        import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, for the controller to find)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with _lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with _lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


class Pool:
    """Maps a function over tasks, in order. This base class runs them in the calling thread."""

    def map(
        self, function: Callable[[Any, Any], Outcome], shared: Any, tasks: Iterable[Any]
    ) -> Iterator[Outcome]:
        """Yield ``function(shared, task)`` for each task.

        The function must leave `shared` unchanged. State that it wants to keep goes into its
        result, and comes back inside a later task; so a lost worker loses nothing.
        """
        return (function(shared, task) for task in tasks)


def _in_order(start: Callable[[Any], Any], tasks: Iterable[Any], window: int) -> Iterator[Any]:
    """Yield each task with its future, keeping `window` futures ahead of the consumer."""
    pending: deque[tuple[Any, Any]] = deque()
    try:
        for task in tasks:
            pending.append((task, start(task)))
            if len(pending) >= window:
                yield pending.popleft()
        while pending:
            yield pending.popleft()
    finally:
        for _, future in pending:
            if future is not None:
                future.cancel()


class _ThreadPool(Pool):
    def __init__(self, executor: Executor, size: int) -> None:
        self._executor, self._size = executor, size

    def map(
        self, function: Callable[[Any, Any], Outcome], shared: Any, tasks: Iterable[Any]
    ) -> Iterator[Outcome]:
        def start(task: Any) -> Any:
            return self._executor.submit(copy_context().run, function, shared, task)

        return (future.result() for _, future in _in_order(start, tasks, _DEPTH * self._size))


def _run_remotely(key: bytes, job: bytes | None, task: bytes) -> tuple[Any] | BadCopy | None:
    """Run a task in a worker; None asks for the job to be sent."""
    try:
        with _one_blas_thread:
            loaded = _kept.get(key) or (job and unpack(job))
            if not loaded:
                return None
            argument, deadline = unpack(task)
    except BadCopy as error:
        return BadCopy(str(error))  # not raised, or a cluster would log it as a failed task
    with _lock:
        _kept[key] = loaded
        _kept.move_to_end(key)
        if len(_kept) > _MOST_KEPT:
            _kept.popitem(last=False)
    function, shared = loaded
    with _one_blas_thread, deadline.enforced():
        return (function(shared, argument),)


class _RemotePool(Pool):
    """Other processes. A job (function and shared data) travels once, and then only its hash.

    If the executor breaks or a worker's copy differs, this process does the remaining work.
    """

    def __init__(self, submit: Callable[..., Any], size: int) -> None:
        self._submit, self._size = submit, size
        self._copies_sent: dict[bytes, int] = {}
        self._broken = False

    def map(
        self, function: Callable[[Any, Any], Outcome], shared: Any, tasks: Iterable[Any]
    ) -> Iterator[Outcome]:
        job = pack((function, shared))
        key = hashlib.sha256(job).digest()

        def start(task: Any, resend: bool = False) -> Any:
            copies = self._copies_sent.get(key, 0)
            attach = resend or copies < self._size
            self._copies_sent[key] = copies + attach
            with self._surviving():
                if not self._broken:
                    timed = pack((task, in_force()))
                    return self._submit(_run_remotely, key, job if attach else None, timed)
            return None

        for task, future in _in_order(start, tasks, _DEPTH * self._size):
            outcome = None
            with self._surviving():
                while future is not None and (outcome := future.result()) is None:
                    future = start(task, resend=True)
            if isinstance(outcome, BadCopy):
                self._give_up(f"a worker's copy of the problem {outcome}")
                outcome = None
            yield outcome[0] if outcome else function(shared, task)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """An executor that loses a process is unusable; Dask reschedules by itself."""
        try:
            yield
        except BrokenExecutor:
            self._give_up("the executor broke")

    def _give_up(self, cause: str) -> None:
        if not self._broken:
            warn(f"{cause}; finishing in this process")
        self._broken = True


@contextmanager
def open_pool(workers: Workers) -> Iterator[Pool]:
    """A pool for the `workers` argument. An executor or client that was passed in stays open."""
    with _one_blas_thread:
        if isinstance(workers, Pool):
            yield workers
        elif isinstance(workers, Executor):
            size = getattr(workers, "_max_workers", None) or os.cpu_count() or 1
            threads = isinstance(workers, ThreadPoolExecutor)
            yield _ThreadPool(workers, size) if threads else _RemotePool(workers.submit, size)
        elif hasattr(workers, "nthreads") and hasattr(workers, "submit"):
            size = max(sum(workers.nthreads().values()), 1)
            yield _RemotePool(functools.partial(workers.submit, pure=False), size)
        elif not isinstance(workers, int | float) and not hasattr(workers, "__index__"):
            wanted = "a count, a concurrent.futures.Executor or a Dask client"
            raise InputError(f"workers must be {wanted}, got {describe(workers)}")
        elif (count := as_count("workers", workers)) == 1:
            yield Pool()
        else:
            executor = ThreadPoolExecutor(count)
            try:
                yield _ThreadPool(executor, count)
            finally:
                executor.shutdown(cancel_futures=True)
