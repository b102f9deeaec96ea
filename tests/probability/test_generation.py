import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stochlit import InputError
from stochlit.probability.generation import minimize_by_columns

BOWL = {"T": np.eye(2), "A_ub": [[-1, -2]], "b_ub": [-5], "bounds": (0, 9), "x0": [8, 1]}


def square(z):
    return z @ z


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from([(-2, 2), None]), st.sampled_from([1.0, 1e5]))
def test_agrees_with_cvxpy(seed, bounds, unit):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 8, 2)
    T, A, t = rng.normal(size=(m, n)), rng.normal(size=(3, n)), rng.normal(size=m)
    x = cp.Variable(n)
    limits = [A @ x <= 1, *([cp.abs(x) <= 2] if bounds else [])]
    best = cp.Problem(cp.Minimize(cp.sum(cp.exp(T @ x + t) + cp.square(T @ x + t))), limits).solve()
    result = minimize_by_columns(
        lambda z: unit * np.sum(np.exp(z) + z**2),
        lambda z: unit * (np.exp(z) + 2 * z),
        T,
        offset=t,
        A_ub=A,
        b_ub=np.ones(3),
        bounds=bounds,
    )
    assert result.success and result.fun / unit == pytest.approx(best, rel=1e-4)
    assert all(row.fun - row.gap <= unit * best * (1 + 1e-6) for row in result.history)


@pytest.mark.parametrize("searches", [1, 3])
def test_wrong_directions_leave_the_model_above_the_optimum(searches):
    rng = np.random.default_rng(0)

    def estimate(z, u):
        return 2 * z + np.linalg.norm(2 * z - u) * rng.normal(size=2)

    result = minimize_by_columns(
        square,
        lambda z: 2 * z,
        **BOWL,
        regularize=False,
        estimate=estimate,
        searches=searches,
        rtol=1e-2,
    )
    assert result.success and min(row.model for row in result.history) >= 5 - 1e-7


def test_the_bound_allows_for_replicated_gradients():
    rng = np.random.default_rng(0)
    runs = [
        minimize_by_columns(square, lambda z: 2 * z + rng.normal(size=(10, 2)), **BOWL, max_iter=4)
        for _ in range(10)
    ]
    assert all(0 <= run.fun - 5 + 1e-7 <= run.certificate.gap for run in runs)
    assert not any(run.success for run in runs)


def test_statuses_and_bad_input():
    assert minimize_by_columns(sum, np.ones_like, [[1]], max_iter=99).status == "unbounded"
    empty = minimize_by_columns(sum, np.ones_like, [[1]], A_ub=[[1]], b_ub=[-1], bounds=(0, 1))
    assert empty.status == "infeasible"
    with pytest.raises(InputError, match="grad must return"):
        minimize_by_columns(square, lambda z: np.ones(3), **BOWL)
    with pytest.raises(InputError, match="finite at the start"):
        minimize_by_columns(lambda z: np.inf, np.ones_like, **BOWL)
    for name, value in ("rtol", None), ("estimate", 3):
        with pytest.raises(InputError, match=f"^{name} "):
            minimize_by_columns(square, lambda z: 2 * z, **BOWL, **{name: value})


@pytest.mark.parametrize(
    ("least", "size", "centre"), [(0, 1, 1e6), (1, 1e-12, 1e6), (1e7, 0.01, 300)]
)
def test_a_distant_minimum_is_found_without_bounds(least, size, centre):
    result = minimize_by_columns(
        lambda z: least + size * square(z - centre), lambda z: 2 * size * (z - centre), np.eye(2)
    )
    assert result.success and result.fun == pytest.approx(least, rel=1e-4, abs=1e-6)


def test_a_large_constant_does_not_hide_unboundedness():
    assert minimize_by_columns(lambda z: 1e6 + z[0], np.ones_like, [[1]]).status == "unbounded"
