"""Every method honours each common setting, or says that it had no effect."""

import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from integer_cases import depots
from multistage_cases import air_conditioning
from scipy import stats

import stochlit as sl
from stochlit.api import family_of
from stochlit.core.monitor import Monitor, _Stop
from stochlit.core.run.deadline import Deadline, OutOfTime, in_force
from stochlit.core.run.settings import Run
from stochlit.twostage.lshaped import l_shaped
from stochlit.twostage.oracle import RecourseOracle

VENDOR, FARMER = sl.problems.newsvendor(), sl.problems.farmer()
BOWL = sl.ExpectationProblem(
    objective=lambda x, xi: (x[0] - xi) ** 2, sample=stats.norm(3, 0.1), x0=[1]
)
MONTHS = air_conditioning(sl.Scenarios([90, 170, 300]), months=4)
DEMANDS = sl.Scenarios(np.random.default_rng(0).normal(10, 2, (200, 3)))
PAIR = sl.Chance(0.9, lambda rng, n: rng.normal(10, 2, (n, 2)), np.eye(2))
# These methods take only problems of their own kind.
OWN = {
    "cone": sl.ChanceProblem([3, 2], 0.9, [40], stats.norm([3, 2.1], 0.5), integrality=1),
    "scenarios": sl.ChanceProblem([1, 2, 3], 0.8, DEMANDS, np.eye(3)),
    **dict.fromkeys(["integer", "branch-and-cut", "hedging"], depots(4, 6, scenarios=0)),
    "chance": sl.TwoStageProblem(
        [1, 2], [3], [[1]], [[1, 1]], stats.norm(25, 2), ">=", chance=PAIR
    ),
}


def sampling(method, samples):
    samples = 40 if method == "hedging" else samples
    return {"rng": 0} if method in ("cone", "scenarios") else {"rng": 0, "samples": samples}


CASES = [
    pytest.param(OWN.get(method, problem), method, id=f"{problem.family}-{method}")
    for problem in (VENDOR, BOWL, sl.problems.independent_reserves(), MONTHS)
    for method in family_of(problem).methods
]


@pytest.mark.filterwarnings("ignore:samples had no effect")
@pytest.mark.parametrize(("problem", "method"), CASES)
def test_the_callback_sees_the_history_and_can_stop_the_run(problem, method, capsys):
    seen, common = [], sampling(method, 300)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "callback|progress")
        result = sl.solve(problem, method, callback=seen.append, progress=True, **common)
    assert seen and [row.nit for row in seen] == [row.nit for row in result.history]
    assert method in capsys.readouterr().err
    stopped = sl.solve(problem, method, callback=lambda row: True, **common)
    # A linear extensive form has one row of history, and is solved by then.
    assert stopped.status == ("converged" if method == "extensive" else "interrupted")
    assert np.array_equal(stopped.x, seen[0].x)


@pytest.mark.filterwarnings("ignore:samples had no effect")
@pytest.mark.parametrize(("problem", "method"), CASES)
def test_limits_and_the_confidence_hold_for_every_method(problem, method):
    common = sampling(method, 3000)
    assert sl.solve(problem, method, max_iter=0, **common).status == "max_iter"
    assert sl.solve(problem, method, time_limit=0, **common).status == "time_limit"
    assert sl.solve(problem, method, confidence=0.8, **common).certificate.confidence == 0.8


@pytest.mark.parametrize(
    ("problem", "method", "settings", "name"),
    [
        (FARMER, "extensive", {"x0": [1, 2, 3]}, "x0"),
        (FARMER, "extensive", {"workers": 2}, "workers"),
        (VENDOR, "simulation", {"samples": 500, "rtol": 0.1}, "rtol"),
        (sl.problems.independent_reserves(), "columns", {"samples": 500}, "samples"),
        (BOWL, "sqp", {"confidence": 0.9, "certify": False}, "confidence"),
    ],
)
def test_a_setting_without_effect_warns_at_the_callers_line(problem, method, settings, name):
    with pytest.warns(UserWarning, match=f"^{name} had no effect.*{method}") as caught:
        assert sl.solve(problem, method, rng=0, **settings).success
    assert [warning.filename for warning in caught] == [__file__]


def test_auto_may_leave_workers_idle():
    with warnings.catch_warnings(action="error"):
        assert sl.solve(FARMER, workers=2).method == "extensive"


def test_a_direct_call_refuses_unknown_keywords_and_says_when_it_cannot_certify():
    with pytest.raises(TypeError, match="'tol'"):
        l_shaped(FARMER, tol=1)
    with pytest.warns(UserWarning, match="certify had no effect.*through stochlit.solve"):
        l_shaped(VENDOR, samples=50, certify=True)


def test_an_integer_solve_shows_each_better_point():
    rng = np.random.default_rng(0)
    weights = rng.integers(20, 90, (4, 25))
    knapsack = sl.TwoStageProblem(
        weights.sum(axis=0) + rng.integers(0, 30, 25), [0], [[1]], np.zeros((1, 25)), [0],
        A_ub=weights, b_ub=weights.sum(axis=1) // 2, bounds=(0, 1), integrality=1, maximize=True,
    )  # fmt: skip
    result = sl.solve(knapsack)
    values = [row.fun for row in result.history]
    assert len(values) > 1 and values == sorted(values) and values[-1] == pytest.approx(result.fun)
    assert values == pytest.approx([knapsack.c @ row.x for row in result.history])
    assert sl.solve(knapsack, max_iter=1).status == "max_iter"


def test_the_deadline_reaches_the_oracle():
    x, draws = np.array([100.0]), np.array([[110.0]])
    with Deadline(0).enforced(), pytest.raises(OutOfTime):
        RecourseOracle(VENDOR).solve(x, draws)
    assert RecourseOracle(VENDOR).solve(x, draws).values == pytest.approx([30])


def test_the_deadline_reaches_every_kind_of_worker():
    def seconds_left(shared, task):
        return in_force().left

    with ThreadPoolExecutor(1) as threads, ProcessPoolExecutor(1, get_context("spawn")) as others:
        for workers in (1, 2, threads, others):
            with Run(workers=workers, time_limit=1000).open(strict=True) as run:
                assert all(500 < left <= 1000 for left in run.pool.map(seconds_left, None, [1, 2]))
    assert in_force().left == pickle.loads(pickle.dumps(Deadline())).left == np.inf


@pytest.mark.parametrize(("limit", "stop"), [("time_limit", OutOfTime), ("max_iter", _Stop)])
def test_a_limit_stops_a_loop_that_goes_on_after_the_first_stop(limit, stop):
    steps = Monitor("any", FARMER, {limit: 0}).iterations()
    for _ in range(2):
        with pytest.raises(stop):
            next(steps)
