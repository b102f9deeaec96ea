import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

import stochlit as sl
from stochlit.core.run.workers import open_pool


class CountsArrivals:
    """Notes in the environment of each process how often it was unpickled there."""

    def __reduce__(self):
        def arrive():
            os.environ["SEEN"] = os.getenv("SEEN", "") + "x"

        return arrive, ()


def test_shared_data_reaches_a_process_once_and_order_is_kept():
    def task(_, number):
        return number, os.environ["SEEN"]

    with ProcessPoolExecutor(2, get_context("spawn")) as executor, open_pool(executor) as pool:
        for _ in range(2):
            assert list(pool.map(task, CountsArrivals(), range(40))) == [
                (k, "x") for k in range(40)
            ]


def test_a_broken_executor_loses_nothing():
    parent = os.getpid()

    def task(offset, number):
        if number == 5 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return offset + number

    with ProcessPoolExecutor(1, get_context("spawn")) as executor, open_pool(executor) as pool:
        with pytest.warns(UserWarning, match="executor broke"):
            assert list(pool.map(task, 100, range(20))) == list(range(100, 120))
        with pytest.raises(sl.InputError, match="cannot be sent"):
            list(pool.map(task, threading.Lock(), [1]))
