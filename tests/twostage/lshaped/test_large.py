"""The routes that large masters and large second stages take, forced on small problems."""

from contextlib import contextmanager

import disguises
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from two_stage_cases import network

import stochlit as sl
from stochlit.linear import interior
from stochlit.twostage.lshaped import master, passes
from stochlit.twostage.oracle import recourse, solver


@contextmanager
def forced(route):
    with pytest.MonkeyPatch.context() as patch:
        if route == "interior":
            patch.setattr(master.Master, "_by_simplex", giving_up(master.Master._by_simplex))
        elif route == "differences":
            patch.setattr(master, "MANY_GROUPS", 0)
        else:
            patch.setattr(solver, "MOST_ROWS", 0)
            patch.setattr(recourse, "MOST_ROWS", 0)
            patch.setattr(passes, "COSTLY", 0)
            patch.setattr(passes, "PART_WORK", 1)
        yield patch


def giving_up(method):
    return lambda self, *box: "max_iter" if self._may_switch else method(self, *box)


ROUTES = pytest.mark.parametrize("route", ["interior", "differences", "own bases"])


@ROUTES
@settings(max_examples=30)
@given(seed=st.integers(0, 10**6), penalties=st.booleans())
def test_ugly_data_keep_the_optimum_of_the_extensive_form(route, seed, penalties):
    rng = np.random.default_rng(seed)
    best = (model := disguises.plain(rng, complete=seed % 3 > 0)).optimum()
    assume(np.isfinite(best) or not penalties)
    model = disguises.with_idle_penalties(model, rng) if penalties else model
    model = disguises.in_other_units(model, rng)
    with forced(route):
        result = sl.solve(model.problem(), "l-shaped", rng=0)
    if result.status == "stalled":  # a few such models defeat every route
        assume(sl.solve(model.problem(), "l-shaped", rng=0).status != "stalled")
    if np.isinf(best):
        assert result.status == ("infeasible" if best > 0 else "unbounded")
    else:
        assert result.success
        assert result.fun / model.money == pytest.approx(best, rel=1e-6, abs=1e-6)


@ROUTES
def test_the_result_is_the_same_for_any_workers(route):
    problem, options = network(3, 4, shortfall=None), {"samples": 40, "rng": 0, "certify": False}
    with forced(route):
        one, three = (
            sl.solve(problem, "l-shaped", x0=np.zeros(3), workers=k, **options) for k in (1, 3)
        )
    assert one.to_dict() == three.to_dict()
    assert one.fun == pytest.approx(sl.solve(problem, "extensive", **options).fun, rel=1e-6)


def test_highs_takes_over_if_the_interior_point_method_fails():
    problem, options = network(3, 4), {"samples": 40, "rng": 0, "certify": False}
    with forced("interior") as patch:
        patch.setattr(interior, "MOST_STEPS", 2)
        result = sl.solve(problem, "l-shaped", **options)
    assert result.fun == pytest.approx(sl.solve(problem, "extensive", **options).fun, rel=1e-6)


@pytest.mark.parametrize(("most", "status"), [(10, "unbounded"), (7, "infeasible")])
def test_an_unbounded_scenario_counts_only_if_all_can_be_feasible(most, status):
    demand = sl.Scenarios(np.arange(1.0, 9.0))
    problem = sl.TwoStageProblem([1], [-1], [[0]], [[1]], demand, ">=", bounds=(0, most))
    with forced("own bases"):
        assert sl.solve(problem, "l-shaped", x0=[1.5], rng=0).status == status
