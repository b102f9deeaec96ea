import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from stochlit import InputError
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.column_master import ColumnMaster


@given(st.integers(0, 10**6), st.sampled_from([1.0, 64.0]))
def test_an_edited_master_agrees_with_a_fresh_program(seed, unit):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(1, 4, 2)
    c, B, high = rng.normal(size=n), rng.normal(size=(m, n)), rng.normal(size=m)
    region = Polyhedron.from_linprog(n, np.ones((1, n)), [1], bounds=(0, 1))
    master = ColumnMaster(np.full(m, -np.inf), high, region=region, c=c, B=B, penalty=9, unit=unit)
    for _ in range(3):
        master.add(rng.normal(size=4), rng.normal(size=(4, m)))
        master.solve()
        master.drop([0, 2])
        master.set_costs(rng.normal(), 1)
    assert master.solve() == "optimal"
    k = len(master)
    rows = np.block([[master.vectors.T, B, -np.eye(m)], [np.zeros(k), np.ones(n), np.zeros(m)]])
    convexity = [np.r_[np.ones(k), np.zeros(n + m)]]
    fresh = linprog(np.r_[master.costs, c, np.full(m, 9)], rows, np.r_[high, 1], convexity, [1])
    assert master.value == pytest.approx(fresh.fun)
    paid = master.costs @ master.weights + c @ master.x + 9 * master.shortfall.sum()
    assert paid == pytest.approx(fresh.fun)
    reduced = master.reduced_costs(master.costs, master.vectors)
    assert reduced.max() < 1e-5 and reduced @ master.weights == pytest.approx(0, abs=1e-9)


def test_rows_are_hard_without_a_penalty():
    master = ColumnMaster([3], [3])
    assert master.solve() == "infeasible"
    master.add([0, 1], [[0], [1]])
    assert master.solve() == "infeasible"
    master.set_penalty(10)
    assert (master.solve(), master.value, master.shortfall[0]) == ("optimal", 21, 2)
    master.set_penalty(None)
    master.set_rows([0.5], [0.5])
    assert (master.solve(), master.value) == ("optimal", 0.5)


def test_without_linking_rows_the_cheapest_column_wins():
    master = ColumnMaster([], [], penalty=1)
    master.add(3, [])
    master.add([2, 5], np.empty((2, 0)))
    assert master.solve() == "optimal" and list(master.weights) == [0, 1, 0]
    with pytest.raises(InputError, match="costs"):
        master.add(np.inf, [])
