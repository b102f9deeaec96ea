"""One seed gives one result on threads and on a real cluster, even when a worker dies."""

import os
import signal

import numpy as np
import pytest
from scipy import stats

import stochlit as sl

distributed = pytest.importorskip("distributed")

PAPER = sl.problems.shapiro_homem_de_mello()
SMOOTH = {
    "objective": lambda x, xi: ((x - xi) ** 2).sum(axis=1),
    "sample": stats.norm([1, 2]),
    "x0": [0, 0],
}
RUNS = {
    "l-shaped": (PAPER, {"samples": 40_000}),
    "sequential": (PAPER, {}),
    "inequality": (
        sl.ExpectationProblem(**SMOOTH, inequality=lambda x, xi: xi @ x - 2),
        {"samples": 2000},
    ),
    "equality": (
        sl.ExpectationProblem(**SMOOTH, equality=lambda x, xi: xi @ x - 2),
        {"samples": 2000},
    ),
    "probability": (sl.problems.correlated_reserves(4), {}),
}


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_every_family_gives_the_same_result_for_every_kind_of_workers(client):
    for name, (problem, options) in RUNS.items():
        alone, threads, cluster = (
            sl.solve(problem, rng=0, workers=workers, **options).to_dict()
            for workers in (1, 3, client)
        )
        assert alone == threads == cluster, name

    # A worker that is killed while it evaluates a block changes nothing.
    victim, returns = min(client.run(os.getpid).values()), stats.norm([1, 2])

    def deadly(rng, n):
        if os.getpid() == victim:
            os.kill(victim, signal.SIGKILL)
        return returns.rvs((n, 2), random_state=rng)

    problem = sl.TwoStageProblem([1, 1], [3, 3], np.eye(2), np.eye(2), deadly, ">=")
    options = {"rng": 0, "samples": 400_000}
    assert sl.evaluate(problem, [1, 2], workers=client, **options) == sl.evaluate(
        problem, [1, 2], **options
    )
    assert victim not in client.run(os.getpid).values()

    # Nor does one that is killed between two passes of a method with warm starts.
    def kill_once(row):
        if row.nit == 2:
            os.kill(min(client.run(os.getpid).values()), signal.SIGKILL)

    problem, options = RUNS["l-shaped"]
    client.wait_for_workers(2, timeout=120)
    disturbed = sl.solve(problem, rng=0, workers=client, callback=kill_once, **options)
    assert (
        disturbed.nit > 2 and disturbed.to_dict() == sl.solve(problem, rng=0, **options).to_dict()
    )
