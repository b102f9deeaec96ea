import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse

from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import HighsModel
from stochlit.linear.optimality import TOLERANCE, Data, Point, Prices, proves_infeasibility
from stochlit.linear.program import LinearProgram
from stochlit.linear.refinement import refine


def covering(seed):
    rng = np.random.default_rng(seed)
    c, A, b = rng.uniform(1, 2, 7), rng.uniform(0, 1, (5, 7)), rng.uniform(1, 2, 5)
    data = Data(c, A, b, b + np.inf, np.zeros(7), np.full(7, np.inf))
    return data, optimize.linprog(c, -A, -b), rng


@given(st.integers(0, 10**6))
def test_the_check_passes_the_optimum_and_fails_its_neighbours(seed):
    data, best, _ = covering(seed)
    y, point = -best.ineqlin.marginals, Point(data, best.x)
    assert max(point.error, Prices(data, point, y).error) < 1e-10
    assert Point(data, best.x * (1 - 1e-5)).error > TOLERANCE
    assert Prices(data, Point(data, best.x * (1 + 1e-5)), y).error > TOLERANCE
    assert Prices(data, point, y * (1 + 1e-5)).error > TOLERANCE


@given(st.integers(0, 10**6), st.sampled_from([1, 1e-3, 1e-6]))
def test_refinement_repairs_any_start(seed, noise):
    data, best, rng = covering(seed)
    x, y = best.x + noise * rng.normal(size=7), noise * rng.normal(size=5) - best.ineqlin.marginals
    status, point, _ = refine(data, x, y)
    assert status == "optimal" and point.value == pytest.approx(best.fun, rel=1e-8)


@given(st.integers(0, 10**6))
def test_values_and_duals_come_back_in_the_callers_units(seed):
    data, best, rng = covering(seed)
    rows, columns = 10 ** rng.uniform(-9, 9, 5), 10 ** rng.uniform(-9, 9, 7)
    A = sparse.csr_array(rows[:, None] * data.A * columns)
    region = Polyhedron(A, rows * data.row_low, data.row_high, data.low, data.high)
    program = LinearProgram(data.c * columns, region)
    assert program.solve() == "optimal" and program.value == pytest.approx(best.fun, rel=1e-9)
    assert program.x * columns == pytest.approx(best.x, abs=1e-8)
    assert program.row_duals * rows == pytest.approx(-best.ineqlin.marginals, abs=1e-8)


def test_only_a_true_ray_proves_infeasibility():
    def proves(most):
        one = np.ones(1)
        return proves_infeasibility(
            Data(one, np.eye(1), one, one * np.inf, 0 * one, most * one), one
        )

    assert proves(0.999) and not proves(1) and not proves(1 - 1e-12)


def test_a_search_that_never_began_has_no_bound():
    region = Polyhedron.from_linprog(1, bounds=(0, 1))
    assert HighsModel(np.array([-1.0]), region, np.array([True])).bound == -np.inf
