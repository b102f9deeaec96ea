"""A model keeps its optimum, whatever its units, penalties, big-M links and order."""

import disguises
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl

SEEDS = st.integers(0, 10**6)
METHODS = pytest.mark.parametrize("method", ["extensive", "l-shaped"])
WAYS = {
    "units": [disguises.in_other_units],
    "order": [disguises.reordered],
    "tiny probabilities": [disguises.with_tiny_probabilities],
    "penalties": [disguises.with_idle_penalties],
    "all": [
        disguises.with_idle_penalties,
        disguises.in_other_units,
        disguises.with_tiny_probabilities,
        disguises.reordered,
    ],
}


def check(model, method, best):
    result = sl.solve(problem := model.problem(), method, rng=0)
    if np.isinf(best):
        assert result.status == ("infeasible" if best > 0 else "unbounded")
        return
    near = pytest.approx(best, rel=1e-6, abs=1e-6)
    assert result.success and result.fun / model.money == near
    assert sl.evaluate(problem, result.x).value / model.money == near


@METHODS
@pytest.mark.parametrize("way", WAYS)
@given(seed=SEEDS)
def test_a_disguise_keeps_the_optimum(way, method, seed):
    rng = np.random.default_rng(seed)
    best = (model := disguises.plain(rng, complete=seed % 3 > 0)).optimum()
    assume(np.isfinite(best) or disguises.with_idle_penalties not in WAYS[way])
    for disguise in WAYS[way]:
        model = disguise(model, rng)
    check(model, method, best)


@given(SEEDS, st.booleans())
def test_big_m_links_do_not_leak(seed, other_units):
    rng = np.random.default_rng(seed)
    model, best = disguises.with_big_m(disguises.plain(rng), rng)
    check(disguises.in_other_units(model, rng) if other_units else model, "extensive", best)


@METHODS
@given(seed=SEEDS)
def test_penalties_that_must_be_paid_are_kept_least(method, seed):
    rng = np.random.default_rng(seed)
    model, least = disguises.with_paid_penalties(disguises.plain(rng, complete=False), rng)
    assume(least > 1e6)
    result = sl.solve(model.problem(), method, rng=0)
    # Within their bounds, the ordinary variables cost or earn less than this.
    assert result.success and result.fun == pytest.approx(least, abs=1000, rel=2e-6)


def vendor(demand, money=1.0, goods=1.0, **more):
    return sl.TwoStageProblem(
        [money / goods], [3 * money / goods, 0], [[1, -1]], [[1]], [demand], **more
    )


@pytest.mark.parametrize("money, goods", [(1e-9, 1), (1e9, 1e-9), (1, 1e9), (1e-6, 1e6)])
def test_a_sampled_run_is_the_same_in_other_units(money, goods):
    plain = sl.solve(vendor(stats.gamma(9, scale=10)), rng=0)
    other = sl.solve(vendor(stats.gamma(9, scale=10 * goods), money, goods), rng=0)
    assert other.success and other.x / goods == pytest.approx(plain.x, rel=0.02)
    assert other.certificate.gap <= 1e-3 * other.fun


@pytest.mark.parametrize("method", ["auto", "extensive", "l-shaped", "generalized"])
def test_a_constant_changes_no_decision(method):
    plain, shifted = (
        sl.solve(vendor(stats.gamma(9, scale=10), constant=constant), method, rng=0)
        for constant in (0, 1e9)
    )
    assert shifted.x == plain.x and shifted.fun - 1e9 == pytest.approx(plain.fun, abs=1e-6)


def test_a_binomial_tail_does_not_hide_the_costs():
    law, k = stats.binom(40, 0.02), np.arange(41)
    best = min(x + 3 * law.pmf(k) @ np.maximum(k - x, 0) for x in k)
    assert sl.solve(vendor(law)).fun == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("maximize", [False, True])
def test_a_constant_moves_only_the_value_at_risk(maximize):
    def risky(constant):
        s, law = -1 if maximize else 1, stats.gamma(9, scale=10)
        data = {"constant": constant, "maximize": maximize}
        return sl.mean_cvar(sl.TwoStageProblem([s], [3 * s], [[1]], [[1]], [law], ">=", **data))

    plain, shifted = sl.solve(risky(0), rng=0), sl.solve(risky(1e9), rng=0)
    assert shifted.x - [0, 1e9] == pytest.approx(plain.x, abs=1e-6)
    assert shifted.fun - 1e9 == pytest.approx(plain.fun, abs=1e-6)
    priced = sl.evaluate(risky(1e9), shifted.x, rng=1).value - 1e9
    assert priced == pytest.approx(sl.evaluate(risky(0), plain.x, rng=1).value, abs=1e-5)


@METHODS
def test_a_distant_bound_is_still_a_bound(method):
    demand = sl.Scenarios([80, 100, 140], [0.25, 0.5, 0.25])
    data = [1], [-3, -1 - 1e-6], [[1, 1], [1, 0]], [[-1], [0]], [0, demand], "<="
    result = sl.solve(sl.TwoStageProblem(*data, bounds=(0, 1e10)), method)
    assert result.success and result.fun == pytest.approx(-1e4 - 105 * (2 - 1e-6), rel=1e-6)
