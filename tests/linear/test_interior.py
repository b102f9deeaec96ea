import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.interior import SumOfMaxima


@given(st.integers(0, 10**6))
def test_the_point_and_the_duals_agree_with_linprog(seed):
    rng = np.random.default_rng(seed)
    n, groups = rng.integers(4, 12), rng.integers(1, 20)
    group = np.r_[np.arange(groups), rng.integers(-1, groups, 40)]
    rows, sides = rng.integers(-3, 4, (len(group), n)) / 1.0, -rng.uniform(0.1, 3, len(group))
    c, A = rng.normal(size=n), rng.normal(size=(4, n))
    A[1] = 2 * A[0]  # the equalities are dependent
    low, high = -rng.uniform(0.1, 2, n), rng.uniform(0.1, 2, n)
    low[0] = high[0] = 0.0
    ends = np.array([0, 0, -np.inf, -1]), np.array([0, 0, 0.5, 1])
    program = SumOfMaxima(c, Polyhedron(sparse.csr_array(A), *ends, low, high))
    found = program.solve(group, rows, sides, low, high, np.zeros(n))

    heights = (group[:, None] == np.arange(groups)) / 1.0
    lifted = np.hstack([A, np.zeros((4, groups))])
    truth = optimize.linprog(
        np.r_[c, np.ones(groups)],
        np.vstack([np.hstack([rows, -heights]), lifted[2:], -lifted[3:]]),
        np.r_[-sides, 0.5, 1, 1],
        lifted[:2],
        [0, 0],
        [*zip(low, high, strict=True), *[(None, None)] * groups],
    ).fun
    levels = sides + rows @ found.x
    value = c @ found.x + sum(levels[group == g].max() for g in range(groups))
    assert value == pytest.approx(truth, abs=1e-6) and levels[group < 0].max(initial=0) < 1e-8
    slope = c + found.weights @ rows - found.row_duals @ A
    bound = found.weights @ sides + np.minimum(slope * low, slope * high).sum()
    bound += found.row_duals @ np.where(found.row_duals > 0, *ends)
    assert bound == pytest.approx(truth, abs=1e-6)


def test_an_unbounded_program_has_no_solution():
    low, high = np.zeros(2), np.full(2, np.inf)
    region = Polyhedron(sparse.csr_array((0, 2)), np.zeros(0), np.zeros(0), low, high)
    program = SumOfMaxima(np.array([-2.0, 1.0]), region)
    assert program.solve(np.array([0, 0]), np.eye(2), np.zeros(2), low, high, low) is None
