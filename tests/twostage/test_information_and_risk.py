from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats
from two_stage_cases import least_cost, random_case, second_stage

import stochlit as sl

seeds, kinds = st.integers(0, 10**6), st.sampled_from(["h", "cq", "cqWTh"])


def alone(case, i):
    fields = {name: getattr(case, name)[[i]] for name in "cqWTh"}
    return SimpleNamespace(**vars(case) | fields | {"probabilities": [1.0]})


def costs(case, x):
    return np.array([c @ x + second_stage(case, i, x) for i, c in enumerate(case.c)])


@settings(max_examples=15)
@given(seeds, kinds)
def test_evpi_agrees_with_solving_each_scenario(seed, random):
    case = random_case(seed, random, scenarios=3, complete=True)
    best = least_cost(case)
    assume(np.isfinite(best))
    foresight = case.probabilities @ [least_cost(alone(case, i)) for i in range(3)]
    assert sl.evpi(case.problem).value == pytest.approx(best - foresight, abs=1e-5)


@settings(max_examples=15)
@given(seeds, kinds, st.sampled_from([0.3, 1]), st.sampled_from([0.4, 0.9]))
def test_mean_cvar_is_the_weighted_tail_and_beats_the_mean_plan(seed, random, weight, level):
    case = random_case(seed, random, scenarios=5, complete=True)
    neutral, averse = sl.solve(case.problem), sl.solve(sl.mean_cvar(case.problem, weight, level))
    assume(neutral.success)

    def objective(x):
        F = costs(case, x)
        order = np.argsort(-F)
        tail = np.diff(np.minimum(np.cumsum(case.probabilities[order]), 1 - level), prepend=0)
        return (1 - weight) * case.probabilities @ F + weight * tail @ F[order] / (1 - level)

    assert case.sign * averse.fun == pytest.approx(objective(averse.x[:-1]), abs=1e-5)
    assert case.sign * averse.fun <= objective(neutral.x) + 1e-5
    plan = sl.validate(sl.mean_cvar(case.problem, weight, level), neutral.x)
    assert plan.exact and case.sign * plan.objective[0] == pytest.approx(objective(neutral.x))
    assert plan.gap == pytest.approx(objective(neutral.x) - case.sign * averse.fun, abs=1e-5)


def test_the_cvar_of_a_plan_under_a_normal_law():
    problem = sl.TwoStageProblem(
        [1], [-1], [[1]], [[0]], stats.norm(50, 4), maximize=True, constant=7
    )
    estimate = sl.evaluate(sl.mean_cvar(problem, 1, 0.9), [2], rng=0, samples=20_000)
    expected = 2 + 7 - 50 - 4 * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1
    assert abs(estimate.value - expected) < 4 * estimate.stderr < 0.3


@pytest.mark.parametrize("two_stage", [True, False])
def test_the_pilot_shares_no_draw_with_the_judge(two_stage):
    seen = []

    def sample(rng, n):
        seen.append(rng.random(n))
        return seen[-1]

    problem = (
        sl.mean_cvar(sl.TwoStageProblem([1], [1], [[1]], [[0]], sample))
        if two_stage
        else sl.ExpectationProblem(objective=sl.CVaR(lambda x, xi: xi), sample=sample, x0=[0])
    )
    seen.clear()
    sl.evaluate(problem, [0], rng=0, samples=500)
    draws = np.concatenate(seen)
    assert len(np.unique(draws)) == len(draws) > 1500


def test_a_plan_without_recourse_has_an_infinite_cvar():
    must_cover = sl.mean_cvar(sl.TwoStageProblem([1], [0], [[-1]], [[1]], sl.Scenarios([1, 3])))
    assert [sl.evaluate(must_cover, [x]).value for x in (0, 2, 3)] == [np.inf, np.inf, 3]


def test_vss_gives_the_mean_value_plan_its_own_value_at_risk():
    problem = sl.TwoStageProblem([1], [3], [[1]], [[1]], sl.Scenarios([1, 2, 3, 10]), ">=")
    # Ordering the mean of 4 costs 22 at worst, and ordering 10 always costs 10.
    assert sl.vss(sl.mean_cvar(problem, 1, 0.9)).value == pytest.approx(12)


def test_the_farmers_published_values():
    assert round(sl.evpi(sl.problems.farmer()).value) == 7016
    assert sl.vss(sl.problems.farmer()).value == pytest.approx(1150)


def test_vss_is_infinite_when_the_mean_value_plan_fails():
    must_cover = sl.TwoStageProblem([1], [0], [[-1]], [[1]], sl.Scenarios([1, 3]))
    assert sl.mean_value_plan(must_cover) == pytest.approx([2])
    assert sl.vss(must_cover).value == np.inf
    no_mean = sl.TwoStageProblem([1], [0], sl.Scenarios([[[1]], [[-1]]]), [[0]], [1], y_bounds=None)
    assert sl.mean_value_plan(no_mean) is None and sl.vss(no_mean).value == np.inf
    with pytest.raises(sl.InputError, match="no finite cost"):
        sl.vss(must_cover, [2])
    assert sl.evpi(must_cover, [2]).value == np.inf
