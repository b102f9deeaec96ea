import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.quadratic import project, solve_qp, solve_qp_with_clarabel


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([solve_qp, solve_qp_with_clarabel]))
def test_quadratic_programs_agree_with_cvxpy(seed, solver):
    rng = np.random.default_rng(seed)
    root, g, A = rng.normal(size=(2, 4)), rng.normal(size=4), rng.normal(size=(3, 4))
    region = Polyhedron.from_linprog(4, A[:2], [0.3, 0.5], A[2:], [0], (-1, 1))
    status, point, duals = solver(sparse.csc_array(root.T @ root), g, region)
    x = cp.Variable(4)
    rows = [A[:2] @ x <= [0.3, 0.5], A[2:] @ x == 0]
    objective = cp.sum_squares(root @ x) / 2 + g @ x
    best = cp.Problem(cp.Minimize(objective), [*rows, cp.abs(x) <= 1]).solve(cp.CLARABEL)
    assert status == "optimal"
    assert np.sum((root @ point) ** 2) / 2 + g @ point == pytest.approx(best, abs=1e-6)
    np.testing.assert_allclose(-duals, np.concatenate([row.dual_value for row in rows]), atol=1e-3)


def test_projection():
    simplex = Polyhedron.from_linprog(3, A_eq=[[1, 1, 1]], b_eq=[1], bounds=(0, None))
    np.testing.assert_allclose(project(np.array([1.0, 1, -5]), simplex), [0.5, 0.5, 0], atol=1e-9)
    assert project(np.zeros(1), Polyhedron.from_linprog(1, [[1]], [-1], bounds=(0, 1))) is None
