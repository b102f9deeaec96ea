import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl
from stochlit import Deterministic
from stochlit.expectation.sqp import sqp
from stochlit.linear.dense_qp import dense_qp
from stochlit.problems import HOCK_SCHITTKOWSKI, hock_schittkowski, hock_schittkowski_solution


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 3), st.integers(1, 8))
def test_the_quadratic_program_agrees_with_cvxpy(seed, n, equalities, inequalities):
    rng = np.random.default_rng(seed)
    root, g = rng.normal(size=(n + 2, n)), rng.normal(size=n)
    E, e = rng.normal(size=(equalities, n)), rng.normal(size=equalities)
    A, b = rng.normal(size=(inequalities, n)), rng.normal(1, 1, inequalities)
    d = cp.Variable(n)
    peer = cp.Problem(cp.Minimize(cp.sum_squares(root @ d) / 2 + g @ d), [E @ d == e, A @ d <= b])
    peer.solve(cp.CLARABEL)
    found = dense_qp(root.T @ root, g, E, e, A, b)
    assert (found is None) == (peer.status == "infeasible")
    if found is not None:
        for ours, theirs in zip(
            found, [d.value, *(c.dual_value for c in peer.constraints)], strict=True
        ):
            assert np.allclose(ours, theirs, rtol=1e-3, atol=1e-3)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(3, 8))
def test_a_convex_problem_with_every_kind_of_constraint_agrees_with_cvxpy(seed, n):
    rng = np.random.default_rng(seed)
    table, inside, a = rng.normal(1, 1, (20, 3, n)), rng.uniform(0, 1, n), rng.normal(size=n)
    mean, limit = table.mean(axis=0), np.mean((table[:, 2] @ inside) ** 2) + 0.1
    problem = sl.ExpectationProblem(
        objective=lambda x, xi: np.sum((x - 2 * xi[:, 0]) ** 2, axis=1),
        equality=lambda x, xi: xi[:, 1] @ (x - inside),
        inequality=lambda x, xi: (xi[:, 2] @ x) ** 2 - limit,
        A_ub=[a],
        b_ub=[a @ inside + 0.1],
        bounds=(0, 1),
        sample=sl.Scenarios(table),
        x0=rng.normal(0, 3, n),
    )
    x = cp.Variable(n, bounds=[0, 1])
    rows = [
        mean[1] @ (x - inside) == 0,
        cp.sum_squares(table[:, 2] @ x) / 20 <= limit,
        a @ x <= a @ inside + 0.1,
    ]
    cp.Problem(cp.Minimize(cp.sum_squares(x - 2 * mean[0])), rows).solve(cp.CLARABEL)
    result = sl.solve(problem, rng=0)
    assert result.method == "sqp" and result.success and np.allclose(result.x, x.value, atol=1e-3)
    assert np.allclose(result.details["inequality_multipliers"], rows[1].dual_value, atol=1e-2)
    assert result.certificate.p_value == 1 and result.certificate.psi < 1e-6


def test_the_median_error_on_a_million_evaluations_is_small():
    errors = [
        np.linalg.norm(
            sqp(hock_schittkowski(k), rng=k, max_nfev=10**6).x - hock_schittkowski_solution(k)
        )
        for k in HOCK_SCHITTKOWSKI
    ]
    assert np.median(errors) < 0.02


def test_the_reported_standard_error_is_the_true_one():
    runs = [
        sqp(hock_schittkowski(28), rng=seed, samples=400, initial_samples=400)
        for seed in range(100)
    ]
    observed = np.sqrt(np.mean([np.sum((run.x - [0.5, -0.5, 0.5]) ** 2) for run in runs]))
    claimed = np.mean([run.details["x_stderr"] for run in runs])
    assert observed == pytest.approx(claimed, rel=3 / np.sqrt(2 * 100))


def test_problem_71_has_its_published_solution():
    problem = sl.ExpectationProblem(
        objective=Deterministic(lambda x: x[0] * x[3] * x[:3].sum() + x[2]),
        equality=lambda x, xi: x @ x - 40 * xi,
        inequality=lambda x, xi: 25 * xi - x.prod(),
        bounds=(1, 5),
        sample=sl.Scenarios([0.5, 1.5]),
        x0=[1, 5, 5, 1],
    )
    assert sqp(problem).fun == pytest.approx(17.0140173, abs=1e-6)


@pytest.mark.parametrize(
    "extra",
    [
        {"bounds": (0, 1)},
        {"bounds": [(1, 1), (0, 1)]},
        {"inequality": Deterministic(lambda x: x @ x - 1)},
        {"bounds": (0, None), "A_ub": [[1, 1]], "b_ub": [-1]},
    ],
)
def test_inequalities_can_make_it_infeasible(extra):
    problem = sl.ExpectationProblem(
        objective=Deterministic(lambda x: x @ x),
        equality=lambda x, xi: xi * x.sum() - 5,
        sample=stats.norm(1),
        x0=[0, 0],
        **extra,
    )
    assert sl.solve(problem, rng=0, certify=False).status == "infeasible"


def test_no_function_is_called_outside_the_bounds():
    def objective(x):
        assert (x >= 0).all() and (x <= 1).all()
        return x[0] - x[1] + x[2] ** 2

    problem = sl.ExpectationProblem(
        objective=Deterministic(objective),
        equality=lambda x, xi: x.sum() - xi,
        bounds=(0, 1),
        sample=stats.norm(1.5, 0.1),
        x0=[5, -5, 0],
    )
    assert np.allclose(sl.solve(problem, rng=0).x, [0, 1, 0.5], atol=0.01)


def test_a_derivative_may_be_infinite_at_a_bound():
    problem = sl.ExpectationProblem(
        objective=Deterministic(lambda x: -np.sqrt(x).sum(), lambda x: -0.5 / np.sqrt(x)),
        equality=lambda x, xi: xi * (x @ [1, 100]) - 1,
        bounds=(0, None),
        sample=sl.Scenarios([0.5, 1.5]),
        x0=[1, 1],
    )
    result = sqp(problem)
    assert result.success and np.allclose(result.x, np.array([100, 0.01]) / 101, rtol=1e-3)
