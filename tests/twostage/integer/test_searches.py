"""Branch and cut, and progressive hedging, against extensive forms in SciPy."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from disguises import (
    in_other_units,
    plain,
    with_big_m,
    with_idle_penalties,
    with_tiny_probabilities,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from integer_cases import optimum, stated, whole_model

import stochlit as sl
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.hedging import subproblems
from stochlit.twostage.oracle import whole

SEEDS = st.integers(0, 10**6)


def solved(problem, method, compiled=True):
    work = 0 if compiled else np.inf
    with (
        mock.patch.object(whole, "BRANCHING_WORK", work),
        mock.patch.object(subproblems, "BRANCHING_WORK", work),
    ):
        return sl.solve(problem, method, rng=0, max_iter=40)


def check_proof(result, truth, money=1.0):
    assert result.status == ("converged" if truth < np.inf else "infeasible")
    if truth < np.inf:
        assert result.fun / money == pytest.approx(truth, rel=2e-6, abs=1e-5)
        assert result.certificate.exact and result.certificate.gap <= 1e-6 * money * (
            1 + abs(truth)
        )


@settings(max_examples=30)
@given(SEEDS, st.sampled_from(["x", "both"]), st.booleans())
def test_branch_and_cut_proves_the_optimum(seed, kind, compiled):
    model, y_whole = whole_model(seed, kind)
    truth = optimum(model, y_whole)
    # Only enumeration shows a tree that no plan has a whole second stage.
    assume(truth < np.inf or optimum(model, y_whole & False) == np.inf)
    check_proof(result := solved(stated(model, y_whole), "branch-and-cut", compiled), truth)
    if truth < np.inf:
        assert optimum(model, y_whole, result.x) == pytest.approx(result.fun, rel=2e-6, abs=1e-5)


@settings(max_examples=25)
@given(SEEDS, st.sampled_from([in_other_units, with_idle_penalties, with_tiny_probabilities]))
def test_branch_and_cut_sees_through_ugly_data(seed, disguise):
    model, y_whole = whole_model(seed, "x")
    truth = optimum(model, y_whole)
    assume(truth < np.inf)
    ugly = disguise(model, np.random.default_rng(seed))
    check_proof(solved(ugly.problem(), "branch-and-cut"), truth, ugly.money)


@settings(max_examples=15)
@given(SEEDS)
def test_nothing_leaks_through_a_big_m(seed):
    rng = np.random.default_rng(seed)
    model, truth = with_big_m(plain(rng), rng)
    check_proof(solved(model.problem(), "branch-and-cut"), truth)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from(["some", "y"]), st.sampled_from([1.0, 1e-6, 1e7]))
def test_hedging_brackets_the_optimum(seed, kind, money):
    model, y_whole = whole_model(seed, kind)
    truth = optimum(model, y_whole)
    result = solved(
        stated(replace(model, c=money * model.c, q=money * model.q), y_whole), "hedging"
    )
    assert result.details["bound"] / money <= truth + 1e-5 * (1 + abs(truth))
    if np.isfinite(result.fun):
        assert optimum(model, y_whole, result.x) == pytest.approx(result.fun / money, 2e-6, 1e-5)
    if result.success:
        assert result.fun / money <= truth + 1e-3 * abs(result.fun / money) + 1e-5


@settings(max_examples=8)
@given(SEEDS)
def test_without_integers_the_lagrangian_bound_is_tight(seed):
    model = plain(np.random.default_rng(seed))
    result, truth = sl.solve(model.problem(), "hedging"), model.optimum()
    assert result.success and result.fun == pytest.approx(truth, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(("price", "closed"), [(100.0, True), (99.0, True), (103.0, False)])
def test_a_plan_that_costs_more_than_highs_said_reopens_the_gap(price, closed):
    problem, x = sl.problems.farmer(), np.array([170.0, 80.0, 250.0])
    scenarios = problem.distribution.outcomes(np.arange(3))
    bracket = Bracket(problem, *scenarios, lambda value: 1e-7 * abs(value))
    bracket.offer(x, 100.0, best_y=False)
    bracket.prove(98.0)
    bracket.settled = True
    bracket.offer(x, price)
    assert (bracket.value, bracket.closed) == (price, closed)
