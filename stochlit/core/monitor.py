"""What every method's main loop needs: limits, history, callback, progress and Ctrl-C."""

import itertools
import time
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, NoReturn

import numpy as np

from stochlit.core.checks import Array, as_between, as_count, describe
from stochlit.core.errors import InputError
from stochlit.core.progress import progress_bar
from stochlit.core.results import Iteration, Result

__all__ = ["Callback", "Monitor"]

Callback = Callable[[Iteration], object]


class _Stop(Exception):
    """Leaves a method's loop, from any depth."""


class Monitor:
    """Wraps a method's loop; whichever way the loop ends, `result` has the point reached.

    A method keeps `x` and `fun` at its best point, by `record` or by assignment, and counts its
    evaluations in `nfev`. Before the first point, both are NaN.

    Examples
    --------
    >>> with Monitor("halving", size=1, max_iter=50) as run:
    ...     for k in run.iterations():
    ...         run.record(np.array([0.5**k]), fun=0.25**k)
    ...         if run.fun < 1e-3:
    ...             run.stop("converged", "The objective is small.")
    >>> run.result().nit
    6
    """

    def __init__(
        self,
        method: str,
        size: int,
        *,
        time_limit: float | None = None,
        max_iter: int | None = None,
        progress: bool | None = None,
        callback: Callback | None = None,
    ) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be callable, got {describe(callback)}")
        self.method = method
        self.x: Array = np.full(size, np.nan)
        self.fun = np.nan
        self.nfev = 0
        self.status, self.message = "stalled", "The method ended without meeting its rule."
        self.history: list[Iteration] = []
        self._max_iter = None if max_iter is None else as_count("max_iter", max_iter, 0)
        self._deadline = deadline(time_limit)
        self._progress = progress
        self._callback = callback

    def __enter__(self) -> "Monitor":
        self._bar = progress_bar(self._progress, self.method, "iterations")
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> bool:
        self._bar.close()
        if isinstance(error, KeyboardInterrupt):
            self.status, self.message = "interrupted", "Interrupted by Ctrl-C."
        return isinstance(error, _Stop | KeyboardInterrupt)

    @property
    def time_left(self) -> float | None:
        return None if self._deadline == np.inf else self._deadline - time.monotonic()

    def check_time(self) -> None:
        """Stop if the time is up; call it inside long iterations too."""
        if time.monotonic() >= self._deadline:
            self.stop("time_limit", "The time limit was reached.")

    def iterations(self) -> Iterator[int]:
        """Count from zero until a limit stops the run."""
        for k in itertools.count():
            if k == self._max_iter:
                self.stop("max_iter", f"The limit of {k} iterations was reached.")
            self.check_time()
            yield k

    def record(self, x: Array, fun: float, **columns: Any) -> None:
        """Note one iteration, and show it to the callback and the progress bar."""
        self.x, self.fun = x.copy(), float(fun)
        row = Iteration(nit=len(self.history) + 1, x=x.copy(), fun=self.fun, nfev=self.nfev)
        row.update(columns)
        self.history.append(row)
        self._bar.set_postfix_str(f"objective {self.fun:.6g}", refresh=False)
        self._bar.update()
        try:
            answer = self._callback and self._callback(row)
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            self.stop("interrupted", "Stopped by the callback.")

    def stop(self, status: str, message: str) -> NoReturn:
        """End the run: execution continues after the `with` block."""
        self.status, self.message = status, message
        raise _Stop

    def result(self, **fields: Any) -> Result:
        """The run's result; `fields` add to or replace what the monitor knows."""
        known = ("x", "fun", "status", "message", "method", "nfev", "history")
        values = {name: getattr(self, name) for name in known}
        return Result(**{**values, "nit": len(self.history), **fields})


def deadline(time_limit: float | None) -> float:
    """The reading of `time.monotonic` at which a limit in seconds runs out."""
    if time_limit is None or time_limit == np.inf:
        return np.inf
    return time.monotonic() + (0.0 if time_limit == 0 else as_between("time_limit", time_limit))
