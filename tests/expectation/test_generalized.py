import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl

MEAN = np.array([1.0, 2.0])


def distance(x, xi):
    return np.sum((x - xi) ** 2, axis=1)


def problem(objective=distance, x0=(0, 0), **arguments):
    return sl.ExpectationProblem(
        objective=objective, sample=stats.norm(MEAN, 1), x0=x0, **arguments
    )


def solve(problem, rng=0, **options):
    return sl.solve(problem, "generalized", rng=rng, certify=False, **options)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(1, 4))
def test_agrees_with_cvxpy_on_kinked_costs_in_a_ball(seed, n):
    rng = np.random.default_rng(seed)
    table, centre, row = rng.normal(size=(12, n + 1)), rng.normal(size=n), rng.normal(size=n)
    x = cp.Variable(n)
    constraints = [cp.sum_squares(x - centre) <= 1, row @ x <= row @ centre]
    cost = cp.norm1(table[:, :n] @ x - table[:, n]) / 12
    least = cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL)
    fit = sl.ExpectationProblem(
        objective=lambda x, xi: abs(xi[:, :n] @ x - xi[:, n]),
        sample=sl.Scenarios(table),
        x0=5 * rng.normal(size=n),
        inequality=sl.Deterministic(lambda x: np.sum((x - centre) ** 2) - 1),
        A_ub=[row],
        b_ub=[row @ centre],
    )
    result = solve(fit, seed)
    assert result.success and result.fun_kind == "exact"
    assert result.fun == pytest.approx(least, rel=1e-3)
    assert np.sum((result.x - centre) ** 2) <= 1 + 1e-7 and not fit.region.violation(result.x)


@pytest.mark.parametrize(
    ("unit", "shift", "x0"),
    [(1, 0, [1e6, -1e6]), (1, 1e5, [0, 0]), (np.array([1e3, 1e-3]), 0, [0, 0])],
)
def test_the_box_finds_its_place_and_size(unit, shift, x0):
    result = solve(problem(lambda x, xi: distance(unit * x - shift, xi), x0))
    assert result.success and np.sum((unit * result.x - shift - MEAN) ** 2) < 2e-3


def test_a_steep_start_does_not_hide_the_optimum():
    result = solve(problem(lambda x, xi: np.exp(x[0]) - 2 * x[0] + 0 * xi[:, 0], [30]))
    assert result.fun == pytest.approx(2 - 2 * np.log(2), rel=1e-3)


def test_steps_back_from_where_the_objective_is_infinite():
    result = solve(problem(lambda x, xi: x[0] * xi[:, 1] - np.log(x[0]), [3], bounds=(0, None)))
    assert 2 * result.x[0] - np.log(result.x[0]) == pytest.approx(1 + np.log(2), rel=1e-3)


def test_a_constraint_without_an_interior():
    result = solve(problem(x0=[3, 1], inequality=sl.Deterministic(lambda x: x[0] ** 2)))
    assert result.success and np.sum((result.x - MEAN) ** 2) + 2 == pytest.approx(3, rel=1e-3)


def test_infeasible_unbounded_and_stalled():
    disc = sl.Deterministic(lambda x: x @ x - 1)
    assert solve(problem(inequality=disc, A_ub=[[-1, -1]], b_ub=[-2])).status == "infeasible"
    assert solve(problem(lambda x, xi: xi @ x)).status == "unbounded"
    assert solve(problem(objective_grad=lambda x, xi: 2 * (xi - x))).status == "stalled"


def test_only_the_expectation_has_to_be_convex():
    result = solve(problem(lambda x, xi: xi[:, 0] * (x[0] - 1) ** 2 + 1, [5]))
    assert result.success and (result.x[0] - 1) ** 2 < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objective": lambda x, xi: -distance(x, xi)}, "objective is not convex"),
        ({"inequality": sl.Deterministic(lambda x: 9 - x @ x)}, "inequality is not convex"),
        ({"inequality": lambda x, xi: xi @ x}, "inequality is random"),
        ({"equality": sl.Deterministic(lambda x: x @ x - 1)}, "cannot handle `equality`"),
        ({"objective": lambda x, xi: np.where(xi[:, 0] > 3, np.nan, distance(x, xi))}, "NaN"),
    ],
)
def test_refusals_name_the_cause(arguments, message):
    with pytest.raises(sl.InputError, match=message):
        solve(problem(**arguments))


def test_workers_do_not_change_the_result():
    one, two = (solve(problem(), samples=10_000, workers=count) for count in (1, 2))
    assert np.array_equal(one.x, two.x) and one.nfev == two.nfev
