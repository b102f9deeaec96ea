import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from two_stage_cases import random_case, second_stage

import stochlit as sl
from stochlit.twostage.oracle import RecourseOracle, cache


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.sampled_from(["h", "hT", "q", "hq", "W", "cqWTh"]))
def test_values_cuts_and_rays_agree_with_cold_solves(seed, random):
    case, rng = random_case(seed, random, scenarios=16), np.random.default_rng(seed)
    oracle, points = RecourseOracle(case.problem), rng.integers(-2, 3, (2, case.c.shape[1])) / 1.0
    truths = [np.array([second_stage(case, i, x) for i in range(16)]) for x in points]
    for x, truth in zip(points, truths, strict=True):
        answer = oracle.solve(x, case.draws)
        np.testing.assert_allclose(answer.values, truth, atol=1e-7)
        finite, infeasible = np.isfinite(truth), truth == np.inf
        for other, other_truth in zip(points, truths, strict=True):
            cut = np.sum(answer.duals * (case.h - case.T @ other), axis=1) + answer.offsets
            assert (cut[finite] <= other_truth[finite] + 1e-7).all()
            assert (cut[infeasible & (other_truth < np.inf)] <= 1e-7).all()
            if other is x or (other == x).all():
                np.testing.assert_allclose(cut[finite], truth[finite], atol=1e-7)
                assert (cut[infeasible] > 1e-7).all()


def transport(size):
    """A second stage with far more optimal bases than scenarios."""
    rng = np.random.default_rng(0)
    W = np.hstack([rng.normal(size=(size, 3 * size)), np.eye(size), -np.eye(size)])
    q = rng.uniform(1, 2, W.shape[1])
    return sl.TwoStageProblem([1], q, W, np.ones((size, 1)), stats.norm(np.zeros(size), 1))


@pytest.mark.parametrize("q", [[3, 0.5], [stats.uniform(2, 2), 0.5]])
def test_few_scenarios_reach_highs(q):
    problem = sl.TwoStageProblem([1], q, [[1, -1]], [[1]], stats.norm(100, 20))
    oracle = RecourseOracle(problem)
    oracle.solve(np.array([100.0]), problem.distribution.draw(np.random.default_rng(0), 10_000))
    assert oracle.solves == 2


def test_cache_rests_where_it_does_not_pay():
    problem = transport(30)
    oracle = RecourseOracle(problem)
    oracle.solve(np.zeros(1), problem.distribution.draw(np.random.default_rng(0), 1000))
    assert oracle.solves > 990
    assert oracle.memory.cache.spent < 0.1 * oracle.work


def test_cache_is_bounded(monkeypatch):
    problem = transport(3)
    draws = problem.distribution.draw(np.random.default_rng(0), 2000)
    free = RecourseOracle(problem)
    expected = free.solve(np.zeros(1), draws).values
    monkeypatch.setattr(cache, "MOST_PIECES", 3)
    bounded = RecourseOracle(problem)
    np.testing.assert_allclose(bounded.solve(np.zeros(1), draws).values, expected)
    assert len(bounded.memory.cache.hits) == 3 < len(free.memory.cache.hits)


def test_state_survives_pickling():
    problem = transport(20)
    draws, oracle = problem.distribution.draw(np.random.default_rng(0), 60), RecourseOracle(problem)
    oracle.solve(np.zeros(1), draws[:30])
    twin = pickle.loads(pickle.dumps(oracle))
    ours, theirs = (o.solve(np.ones(1), draws[30:]) for o in (oracle, twin))
    assert np.array_equal(ours.values, theirs.values) and np.array_equal(ours.duals, theirs.duals)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_costs_in_any_unit(scale):
    plain = transport(4)
    scaled = sl.TwoStageProblem([1], scale * plain.q, plain.W, plain.T, stats.norm(np.zeros(4), 1))
    draws = plain.distribution.draw(np.random.default_rng(0), 300)
    values = [RecourseOracle(p).solve(np.zeros(1), draws).values for p in (plain, scaled)]
    np.testing.assert_allclose(values[1], scale * values[0], rtol=1e-8)
