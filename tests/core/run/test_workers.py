import os
import pickle
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import stochlit as sl
from stochlit.core.run.parcels import pack, unpack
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


NORMAL = stats.Normal(mu=90, sigma=12)
NEW_LAWS = [
    stats.Mixture([NORMAL, stats.Normal(mu=140, sigma=3)], weights=[0.7, 0.3]),
    stats.exp(NORMAL / 20),
    stats.truncate(NORMAL, lb=80),
    stats.abs(NORMAL - 10),
    stats.order_statistic(NORMAL, r=2, n=3),
    30 * stats.make_distribution(stats.gamma)(a=3.0),
]
SAMPLE = {"rng": 3, "samples": 40_000}  # more than one block, so that some work travels


def vendor(demand):
    return sl.TwoStageProblem(
        c=[1], q=[-3], W=[[1], [1]], T=[[-1], [0]], h=[0, demand], sense="<=", y_bounds=(None, None)
    )


@pytest.fixture(scope="module", params=["processes", "dask"])
def elsewhere(request):
    if request.param == "processes":
        with ProcessPoolExecutor(1, get_context("spawn")) as executor:
            yield executor
    else:
        distributed = pytest.importorskip("distributed")
        with distributed.Client(
            n_workers=1, threads_per_worker=1, dashboard_address=None
        ) as client:
            yield client


@pytest.mark.filterwarnings("error:.*finishing in this process")
def test_scipys_new_laws_survive_the_trip(elsewhere):
    law = NORMAL
    for demand in [*NEW_LAWS, lambda rng, n: law.sample(n, rng=rng)]:
        here, there = (
            sl.evaluate(vendor(demand), [100], workers=w, **SAMPLE) for w in (1, elsewhere)
        )
        assert here.value == there.value


def test_the_users_own_pickling_is_left_alone():
    law = stats.Normal(mu=5, sigma=2)
    before = pickle.dumps(law)
    assert unpack(pack(law)).mean() == 5
    assert type(pickle.loads(pickle.dumps(law))) is type(pickle.loads(before))


def test_a_copy_that_differs_does_no_work(elsewhere):
    home = os.getpid()

    def shift():
        return 0.0 if os.getpid() == home else 1e-6

    def demand(rng, n):
        return rng.uniform(50, 150, n) + shift()

    def homesick(rng, n):
        if shift():
            raise FileNotFoundError("demand.csv")
        return demand(rng, n)

    loss = sl.ExpectationProblem(
        objective=lambda x, xi: (x[0] - xi) ** 2 + shift(), sample=stats.norm(), x0=[0]
    )
    for problem, cause in [
        (vendor(demand), "other draws"),
        (vendor(homesick), "demand.csv"),
        (loss, "other function values"),
    ]:
        with pytest.warns(UserWarning, match=f"{cause}.*finishing in this process"):
            there = sl.evaluate(problem, [100], workers=elsewhere, **SAMPLE)
        assert there.value == sl.evaluate(problem, [100], **SAMPLE).value


def test_a_law_inside_a_task_is_checked_too(elsewhere):
    law = vendor(lambda rng, n: np.full(n, os.getpid())).distribution
    with open_pool(elsewhere) as pool, pytest.warns(UserWarning, match="other draws"):
        found = list(pool.map(lambda _, task: task.draw(None, 1).item(), None, [law] * 5))
    assert found == [os.getpid()] * 5
