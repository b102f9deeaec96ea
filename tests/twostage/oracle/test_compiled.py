import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from two_stage_cases import network, random_case, second_stage

import stochlit as sl
from stochlit.twostage.oracle import RecourseOracle, compiled
from stochlit.twostage.oracle.blocks import prepared_oracle
from stochlit.twostage.oracle.compiled import CompiledStage, no_bases

pytest.importorskip("numba")


def compiled_oracle(problem, draws):
    oracle = RecourseOracle(problem)
    oracle.compiled = CompiledStage(oracle.units, np.zeros(len(problem.c)), draws)
    return oracle


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from(["h", "hT", "q", "W", "cqWTh"]))
def test_values_and_cuts_agree_with_cold_solves(seed, random):
    case, rng = random_case(seed, random, scenarios=8), np.random.default_rng(seed)
    oracle, bases = compiled_oracle(case.problem, case.draws), no_bases(case.problem, 8)
    points = rng.integers(-2, 3, (2, case.c.shape[1])) / 1.0
    truths = [np.array([second_stage(case, i, x) for i in range(8)]) for x in points]
    for x, truth in zip(points, truths, strict=True):
        answer, finite = oracle.solve(x, case.draws, bases), np.isfinite(truth)
        np.testing.assert_allclose(answer.values, truth, atol=1e-7)
        for other, other_truth in zip(points, truths, strict=True):
            cut = np.sum(answer.duals * (case.h - case.T @ other), axis=1) + answer.offsets
            assert (cut[finite] <= other_truth[finite] + 1e-7).all()


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_badly_scaled_programs_with_many_pivots(seed):
    rng, m = np.random.default_rng(seed), 60
    W = sparse.random_array((m, 3 * m), density=0.08, rng=rng, data_sampler=rng.standard_normal)
    rows, columns = 10 ** rng.uniform(-2, 2, m), 10 ** rng.uniform(-2, 2, 5 * m)
    W = rows[:, None] * np.hstack([W.toarray(), np.eye(m), -np.eye(m)]) * columns
    q = columns * np.r_[rng.uniform(-1, 2, 3 * m), np.full(2 * m, 9)]
    bounds = [(0, 3 / size) for size in columns[: 3 * m]] + [(0, None)] * (2 * m)
    problem = sl.TwoStageProblem([1], q, W, rows[:, None], stats.norm(0, 3 * rows), y_bounds=bounds)
    draws = problem.distribution.draw(rng, 10)
    oracle = compiled_oracle(problem, draws)
    expected = RecourseOracle(problem).solve(np.ones(1), draws).values
    np.testing.assert_allclose(oracle.solve(np.ones(1), draws).values, expected, rtol=1e-7)
    assert oracle.solves <= 1  # an inaccurate factorization fails its check, and HiGHS takes over


def test_a_huge_right_side_does_not_loosen_the_other_rows():
    h = [stats.uniform(0, 1e-3), 1e14]
    problem = sl.TwoStageProblem([1], [1], [[1], [1]], [[0], [0]], h, [">=", "<="])
    draws = problem.distribution.draw(np.random.default_rng(0), 20)
    bases = np.tile(np.array([0, 2, 2], np.int8), (20, 1))  # y = 0, which is slightly infeasible
    values = compiled_oracle(problem, draws).solve(np.zeros(1), draws, bases).values
    np.testing.assert_allclose(values, draws[:, 0])


def test_only_large_work_is_compiled(monkeypatch):
    def is_compiled(problem, solves):
        trial = problem.distribution.draw(np.random.default_rng(0), 64)
        x = np.ones(len(problem.c))
        return bool(prepared_oracle(problem, x, trial, solves)[0].compiled)

    assert is_compiled(network(10, 20), 1e6) and not is_compiled(network(10, 20), 1e3)
    assert not is_compiled(sl.problems.newsvendor(), 1e9)
    monkeypatch.setattr(compiled.importlib.util, "find_spec", lambda name: None)
    assert not is_compiled(network(10, 20), 1e6)


def test_a_basis_that_is_infeasible_by_a_hair_is_not_left_to_highs():
    h = [stats.uniform(1e-10, 4e-10), 1, 1]
    problem = sl.TwoStageProblem([1], [1, 1], [[1, 0], [0, 1], [0, 1]], np.zeros((3, 1)), h, ">=")
    usual = np.ones((4, 1))
    oracle, draws = (
        compiled_oracle(problem, usual),
        problem.distribution.draw(np.random.default_rng(0), 9),
    )
    bases = np.tile(np.array([0, 2, 2, 0, 2], np.int8), (9, 1))  # the first y is zero
    values = oracle.solve(np.zeros(1), draws, bases).values
    np.testing.assert_allclose(values - 1, draws[:, 0], rtol=1e-4)
    assert oracle.solves == 0


def test_listed_scenarios_start_from_their_neighbours():
    levels = [sl.Scenarios([5.0, 20.0, 35.0])] * 5
    given = network(3, 5)
    problem = sl.TwoStageProblem(
        given.c, given.q, given.W, given.T, [0] * 3 + levels, ["<="] * 3 + [">="] * 5
    )
    draws, x = problem.distribution.outcomes(np.arange(3**5))[0], np.full(3, 30.0)
    assert compiled._follows(draws).mean() > 0.4
    oracle, expected = compiled_oracle(problem, draws), RecourseOracle(problem).solve(x, draws)
    np.testing.assert_allclose(oracle.solve(x, draws).values, expected.values)
    assert oracle.solves == 0
