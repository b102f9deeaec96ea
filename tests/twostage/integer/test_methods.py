"""The integer methods as a user meets them: the choice, the limits and the refusals."""

import copy
import itertools
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from integer_cases import depots, trucks
from scipy import stats

import stochlit as sl
from stochlit.core.run.deadline import OutOfTime
from stochlit.twostage.certificate import objective
from stochlit.twostage.integer import methods, search
from stochlit.twostage.integer.tree import candidates

DEPOTS, SINGLE = depots(), depots(scenarios=30, single_source=True)
DEMANDS = np.random.default_rng(0).gamma(6, 8, 60).round(1)
TRUCKS = trucks(sl.Scenarios(DEMANDS))


def truck_cost(x):
    return 0.6 * x + 10 * np.ceil(((DEMANDS - x) / 10).round(9)).clip(0).mean()


BEST_FOR_TRUCKS = min(truck_cost(d - 10 * k) for d in DEMANDS for k in range(int(d // 10) + 1))


def by_enumeration(problem):
    plans = itertools.product([0, 1], repeat=len(problem.c))
    return min(sl.evaluate(problem, x, samples="all").value for x in plans)


def test_auto_decomposes_only_where_there_is_enough_to_gain():
    def chosen(problem, **settings):
        return sl.solve(problem, rng=0, max_iter=0, certify=False, **settings).method

    assert chosen(DEPOTS) == chosen(SINGLE) == chosen(depots(scenarios=0), samples=50) == "integer"
    assert chosen(depots(scenarios=4)) == chosen(TRUCKS) == "extensive"
    assert chosen(depots(scenarios=0)) == "sequential"


@pytest.mark.parametrize("problem", [DEPOTS, depots(3, 8, 40, True), depots(big_m=1e8)])
def test_auto_finds_the_best_of_all_plans(problem):
    result = sl.solve(problem)
    assert result.success and result.fun == pytest.approx(by_enumeration(problem), rel=1e-7)
    bounds = [row.bound for row in result.history]
    assert bounds == sorted(bounds) and bounds[-1] <= result.fun
    assert {row.search for row in result.history} == {"branch-and-cut"}


def test_hedging_reports_its_duality_gap_and_the_extensive_form_closes_it(monkeypatch):
    hedged = sl.solve(TRUCKS, "hedging", rtol=1e-9)
    assert hedged.status == "stalled" and "apart" in hedged.message
    assert hedged.fun == pytest.approx(truck_cost(hedged.x[0]))
    assert hedged.fun - hedged.certificate.gap <= BEST_FOR_TRUCKS <= hedged.fun + 1e-9
    in_part_loads = min(0.6 * x + (DEMANDS - x).clip(0).mean() for x in DEMANDS)
    # Prices are at least as strong as that, and stop within 2% of the gap from their best.
    assert hedged.details["bound"] > in_part_loads - 0.02 * hedged.certificate.gap
    monkeypatch.setattr(search, "TINY", 0)
    monkeypatch.setattr(search, "SAMPLED_NONZEROS", 0)
    closed = sl.solve(TRUCKS, "integer")
    assert closed.success and closed.fun == pytest.approx(BEST_FOR_TRUCKS, rel=1e-7)
    assert [closed.history[k].search for k in (0, -1)] == ["hedging", "extensive"]


def test_a_tree_that_gains_no_ground_hands_over_to_highs(monkeypatch):
    expected = sl.solve(SINGLE, "extensive").fun
    monkeypatch.setattr(search, "form_work", lambda bracket: 0.0)
    monkeypatch.setattr(search, "_is_gaining", lambda *_: False)
    monkeypatch.setattr(search, "STEP_WORK", 0)
    result = sl.solve(SINGLE)
    assert result.success and result.fun == pytest.approx(expected, rel=1e-7)
    assert result.history[-1].search == "extensive"


@pytest.mark.parametrize(("problem", "method"), [(SINGLE, "branch-and-cut"), (TRUCKS, "hedging")])
def test_workers_change_nothing(problem, method):
    with ProcessPoolExecutor(1, get_context("spawn")) as others:
        runs = [sl.solve(problem, method, max_iter=4, rng=0, workers=w) for w in (1, 2, others)]
    assert repr(runs[0].to_dict()) == repr(runs[1].to_dict()) == repr(runs[2].to_dict())


@pytest.mark.parametrize("method", ["branch-and-cut", "hedging"])
def test_a_run_that_is_cut_short_keeps_a_true_bound(method):
    best = sl.solve(DEPOTS, "extensive").fun
    result = sl.solve(DEPOTS, method, max_iter=1)
    assert result.status == "max_iter" and result.certificate.exact
    assert result.fun == pytest.approx(sl.evaluate(DEPOTS, result.x, samples="all").value)
    assert result.fun - result.certificate.gap <= best + 1e-9 <= result.fun + 2e-9


@pytest.mark.parametrize("certified_in_time", [True, False])
def test_a_plan_that_was_only_priced_roughly_has_a_true_certificate(monkeypatch, certified_in_time):
    def too_late(*_, **__):
        raise OutOfTime

    best = sl.solve(SINGLE, "extensive").fun
    monkeypatch.setattr(candidates.Candidate, "advance", too_late)
    if not certified_in_time:
        monkeypatch.setattr(methods, "validate", too_late)
    result = sl.solve(SINGLE, "branch-and-cut", rng=0)
    truth, (low, high) = (
        sl.evaluate(SINGLE, result.x, samples="all").value,
        result.certificate.objective,
    )
    assert result.status == "time_limit" and result.certificate.exact == certified_in_time
    assert low - 1e-9 <= truth <= high + 1e-9 and result.fun == high
    assert result.fun - best - 1e-9 <= result.certificate.gap < 0.5 * best


def test_a_listed_run_keeps_its_own_interval_if_draws_tell_less(monkeypatch):
    monkeypatch.setattr(objective, "EFFORT", 1)
    monkeypatch.setattr(objective, "DEFAULT_DRAWS", (4, 4))
    result = sl.solve(TRUCKS, "extensive", max_iter=1, rng=0)
    low, high = result.certificate.objective
    assert not result.success and low <= BEST_FOR_TRUCKS <= truck_cost(result.x[0]) <= high + 1e-9
    assert result.fun == high and result.certificate.gap <= high - low


@pytest.mark.parametrize("method", ["branch-and-cut", "hedging"])
def test_a_maximum_with_a_constant_and_a_start(method):
    gains, least = copy.copy(SINGLE), sl.solve(SINGLE, "extensive")
    gains.c, gains.q, gains.maximize, gains.sign, gains.constant = (
        -SINGLE.c,
        -SINGLE.q,
        True,
        -1.0,
        1e6,
    )
    result = sl.solve(gains, method, x0=least.x, max_iter=3)
    assert result.history[0].fun == pytest.approx(result.fun, abs=1e-6)
    assert result.fun == pytest.approx(1e6 - least.fun, abs=1e-6)
    assert result.details["bound"] == pytest.approx(result.fun + result.certificate.gap, abs=1e-6)


def test_branch_and_cut_names_the_variables_that_it_cannot_branch_on():
    problem = sl.TwoStageProblem(
        [1], [9], [[10]], [[1]], stats.norm(), ">=", y_integrality=1, names=["stock"]
    )
    with pytest.raises(sl.InputError, match=r"which .?stock.? is not"):
        sl.solve(problem, "branch-and-cut")


@pytest.mark.parametrize("method", ["integer", "branch-and-cut", "hedging"])
def test_infeasible_and_unbounded_problems(method):
    def problem(c, **more):
        demand = sl.Scenarios(np.arange(1000.0))
        return sl.TwoStageProblem([c], [1], [[1]], [[1]], demand, ">=", integrality=1, **more)

    blocked = sl.solve(problem(1, bounds=(0, 5), y_bounds=(0, 1)), method)
    assert blocked.status == "infeasible" and np.isnan(blocked.x).all()
    falling = sl.solve(problem(-1), method)
    assert falling.status == ("unbounded" if method == "integer" else "stalled")
    assert "unbounded" in falling.message


def test_continuous_data_get_a_gap_that_holds():
    law = stats.gamma(6, scale=8)

    def true_cost(x):
        return 0.6 * x + 10 * law.sf(np.add.outer(x, 10 * np.arange(40))).sum(axis=-1)

    least = true_cost(np.arange(0, 100, 0.01)).min()
    result = sl.solve(trucks(law), rng=0, rtol=0.05)
    assert result.method == "sequential" and result.success
    assert true_cost(result.x[0]) - least <= result.certificate.gap <= 0.05 * result.fun
    estimate = result.certificate.estimate
    assert abs(estimate.value - true_cost(result.x[0])) < 4 * estimate.stderr


def test_sampling_finds_the_whole_order_of_a_newsvendor():
    law = stats.uniform(0, 100)  # x crates of 20 cost 20 x + 3 (100 - 20 x)² / 200
    crates = sl.TwoStageProblem([20], [3], [[1]], [[20]], law, ">=", integrality=1)
    result, x = sl.solve(crates, rng=0), np.arange(6)
    assert result.success and result.x == np.argmin(20 * x + 3 * (100 - 20 * x) ** 2 / 200)


def test_validate_gives_the_exact_gap_of_any_plan():
    certificate, best = sl.validate(DEPOTS, np.ones(5)), by_enumeration(DEPOTS)
    assert certificate.gap == pytest.approx(certificate.objective[0] - best, rel=1e-6)


@pytest.mark.parametrize("method", ["integer", "branch-and-cut", "hedging"])
def test_a_run_that_is_cut_short_is_no_worse_than_its_start(method):
    problem = depots(4, 6, scenarios=4)
    best = sl.solve(problem, "extensive")
    assert sl.solve(problem, method, x0=best, max_iter=1).fun == pytest.approx(best.fun)
