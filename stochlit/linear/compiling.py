"""Have a compiled solver ready, without breaking a time limit or looking hung.

Whether a run uses such a solver must not depend on numba's cache, or its result would too. So a run
waits for the compiler, and says so. Under a time limit the compiler gets a process of its own,
which goes on if the time runs out, and fills the cache for the next run.
"""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from stochlit.core.run.deadline import OutOfTime, in_force

Loader = Callable[[], Any]  # calls a module's compiled function once, and returns the module
WAITING = "stochlit is compiling a solver. This happens once, and takes 10 to 30 s."

_lock = threading.Lock()
_compilers: dict[Loader, subprocess.Popen[bytes]] = {}
_loaded: dict[Loader, Any] = {}


class _NotCached(Exception):
    """numba was about to compile."""


def workspace(m: int, p: int, long_steps: bool = False) -> tuple[Any, ...]:
    """The arrays in which `simplex.solve_all` works, for m rows and p columns."""
    from stochlit.linear.simplex import UPDATES

    index, n, etas = np.uint32, m + p, m + UPDATES + 1
    stored = np.zeros(etas + 1, index), np.empty(etas * m, index), np.empty(etas * m)
    product = *stored, np.empty(etas, index), np.empty(etas)
    work = tuple(np.zeros(2 * n, np.int32) for _ in range(5))
    long, short = [np.zeros(n) for _ in range(5)], [np.zeros(m) for _ in range(6)]
    vectors = *long, np.zeros(n + 1, index), *short, np.empty(n * long_steps)
    return np.zeros(m, np.int32), product, work, vectors


def _load() -> Any:
    """The simplex method, called on no program at all with the types that every call has."""
    from stochlit.linear import simplex

    vector, table, places = np.zeros(0), np.zeros((0, 0)), np.zeros(0, np.intp)
    matrix = np.zeros(0, np.uint32), np.zeros(0, np.uint32), vector
    program, changes = (
        (matrix, matrix, vector, vector, vector),
        (places, table, places, places, table),
    )
    bases = table.astype(np.int8)
    simplex.solve_all(program, 1.0, table, changes, bases, vector, table, workspace(0, 0))
    return simplex


def _is_cached(load: Loader) -> bool:
    from numba.core import event

    me = threading.get_ident()

    def refuse(_: Any, __: Any) -> None:
        if threading.get_ident() == me:
            raise _NotCached

    methods = {"on_start": refuse, "on_end": lambda *_: None}
    listener = type("Refusal", (event.Listener,), methods)()
    with suppress(_NotCached), event.install_listener("numba:compile", listener):
        load()
        return True
    return False


def _compile_aside(load: Loader) -> None:
    if load not in _compilers:
        root = {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])}
        script = f"from {load.__module__} import {load.__name__} as load; load()"
        quiet: dict[str, Any] = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        command = [sys.executable, "-c", script]
        _compilers[load] = subprocess.Popen(command, env=os.environ | root, **quiet)
    while _compilers[load].poll() is None:
        if in_force().passed:
            raise OutOfTime(" while a solver was compiled; that needs one longer run")
        time.sleep(0.05)


def ready(load: Loader) -> Any:
    """The loader's module, compiled. Raises `OutOfTime` if the deadline comes first."""
    with _lock:
        if load not in _loaded:
            if not _is_cached(load):
                logging.getLogger("stochlit").warning(WAITING)
                if in_force().left < np.inf:
                    _compile_aside(load)
            _loaded[load] = load()
    return _loaded[load]


def ready_simplex() -> Any:
    return ready(_load)
