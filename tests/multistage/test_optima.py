"""The three methods against published optima, closed forms and an extensive form in SciPy."""

import csv
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from multistage_cases import (
    BRAZIL,
    air_conditioning,
    base_stock,
    brazil,
    financial_planning,
    in_other_units,
    optimum,
    random_model,
    stated,
    with_big_numbers,
    with_tiny_chances,
)
from scipy import stats

import stochlit as sl
from stochlit.core.run.workers import Pool
from stochlit.linear.cuts import solver
from stochlit.multistage.learning import learner as learning
from stochlit.multistage.learning.learner import Learner
from stochlit.multistage.learning.passes import iterate
from stochlit.multistage.model.branches import draw_tree

METHODS = "extensive", "nested", "sddp"
SEEDS = st.integers(0, 10**6)
shared = pytest.mark.skipif(not BRAZIL.is_dir(), reason="../shared/library is absent")


def near(value):
    return pytest.approx(value, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("integrality", [0, 1])
def test_air_conditioning(method, integrality):
    result = sl.solve(air_conditioning(integrality=integrality), method, rng=0)
    assert (result.status, result.fun_kind, result.fun) == ("converged", "exact", near(62_500))
    assert result.by_name() == near({"regular": 200, "overtime": 0, "stock": 100})


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_financial_planning_needs_no_bound_on_its_future(method, unit):
    result = sl.solve(financial_planning(unit), method, rng=0)
    assert result.success and round(result.fun / unit, 3) == 1.514
    assert (result.x / unit).round(1).tolist() == [41.5, 13.5]


@settings(max_examples=40)
@given(SEEDS, st.sampled_from(["plain", "units", "tiny"]))
def test_random_trees_get_the_right_status_and_value(seed, disguise):
    model, money = random_model(seed), 1.0
    model = with_tiny_chances(model) if disguise == "tiny" else model
    status, value = optimum(model)
    if disguise == "units":
        model, money = in_other_units(model, seed)
    for method in METHODS:
        result = sl.solve(stated(model), method, rng=seed)
        assert result.status == status, result.message
        if result.success:
            assert result.fun / money == near(value) and result.certificate.exact
        else:
            assert np.isnan(result.x).all() and result.policy is None


@settings(max_examples=12)
@given(SEEDS, st.booleans())
def test_a_gap_is_true_with_integers_and_with_big_numbers(seed, integers):
    model = random_model(seed, integers, safe=True, stages=3)
    model = model if integers else with_big_numbers(model)
    (status, value), problem = optimum(model), stated(model)
    assume(status == "converged")
    assert sl.solve(problem, "extensive").fun == near(value)
    for method in METHODS[1:]:
        result, slack = sl.solve(problem, method, rng=seed), 1e-6 * (1 + abs(value))
        assert -slack <= problem.sign * (result.fun - value) <= result.certificate.gap + slack


@settings(max_examples=10)
@given(SEEDS)
def test_drawn_paths_alone_reach_the_optimum_while_cuts_are_dropped(seed):
    model = random_model(seed, safe=True)
    problem, rng = stated(model), np.random.default_rng(seed)
    with (
        mock.patch.object(learning, "FEWEST_PRUNED", 1),
        mock.patch("stochlit.multistage.learning.selection.FEWEST_PRUNED", 1),
    ):
        learner = Learner(problem._periods, draw_tree(problem._periods), Pool())
        for k in range(40):
            iterate(learner, rng, k)
    learner.start()
    assert problem.sign * learner.bound == near(optimum(model)[1])


@settings(max_examples=6)
@given(SEEDS)
def test_highs_does_the_same_where_a_stage_is_too_large_to_compile(seed):
    status, value = optimum(model := random_model(seed, stages=3))
    with mock.patch.object(solver, "MOST_COMPILED_ROWS", 0):
        result = sl.solve(stated(model), "nested")
    assert result.status == status and (not result.success or result.fun == near(value))


def test_paths_that_meet_make_a_huge_tree_exact():
    result = sl.solve(base_stock(stats.randint(0, 10), 41), rng=0)
    one_day = min(np.mean([max(s - d, 4 * (d - s)) for d in range(10)]) for s in range(10))
    assert result.method == "sddp" and result.certificate.exact
    assert result.fun == near(40 * one_day) and result.certificate.gap < 1e-6


def test_feasibility_cuts_reach_back_to_the_first_stage():
    # Without overtime, two demands of 250 need 100 in stock. Two of 300 would need too much.
    tight = air_conditioning(sl.Scenarios([100, 250], [0.999, 0.001]), overtime=0)
    for method in METHODS:
        assert sl.solve(tight, method, rng=0).x == near([200, 0, 100])
        result = sl.solve(air_conditioning(overtime=0), method)
        assert result.status == "infeasible" and "stage" in result.message


@shared
def test_the_brazilian_system_on_three_stages():
    result = sl.solve(brazil(3), rng=0)
    # The benchmark's own extensive form gives 782,307.79, and msppy publishes 782,309.19.
    assert result.success and result.fun == pytest.approx(782_307.79, rel=1e-7)
    assert result.certificate.gap <= 1e-7 * result.fun


def library():
    if not BRAZIL.is_dir():
        return []
    with open(BRAZIL.parent / "index.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["kind"] == "multistage"]
    return [pytest.param(row, id=row["name"]) for row in rows]


@pytest.mark.parametrize("row", library())
def test_public_instances_by_cuts(row):
    with warnings.catch_warnings(action="ignore"):
        problem = sl.read_smps(BRAZIL.parent / row["name"])
    result = sl.solve(problem, "sddp" if row["name"].startswith("plt") else "nested", rng=0)
    assert result.success
    assert result.fun == pytest.approx(float(row["optimum"]), rel=float(row["rtol"]))


@pytest.mark.parametrize(
    ("up", "down", "stages", "most"),
    [(1.3, 0.9, 60, None), (1.05, 0.96, 60, 1e9), (9, 5, 30, None), (0.3, 0.1, 30, None)],
)
def test_wealth_may_grow_or_shrink_through_many_orders_of_size(up, down, stages, most):
    mean = (up + down) / 2
    returns = sl.Scenarios([[[-up, -0.95 * mean]], [[-down, -0.95 * mean]]])
    first, last = sl.Stage([0, 0], [[1, 1]], [1]), sl.Stage([1], [[1]], [0], returns)
    between = [sl.Stage([0, 0], [[1, 1]], [0], returns, bounds=(0, most))] * (stages - 1)
    result = sl.solve(sl.MultistageProblem([first, *between, last], maximize=True), rng=0)
    assert result.success
    assert [result.fun, result.details["bound"]] == pytest.approx(
        [mean**stages] * 2, rel=1e-7, abs=0
    )
