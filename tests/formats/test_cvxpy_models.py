import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl
from stochlit.formats.cvxpy_models import from_cvxpy


def model(x, z, price, demand, share, maximize):
    """Piecewise linear, with a parameter in each of c, q, W, T, h and the constant."""
    y = cp.Variable((2, 3), bounds=[0, 8])
    cost = price * cp.sum(x) + 2 * z + 4 * cp.sum(cp.pos(demand - cp.sum(y, axis=0))) + 5
    cost += 0.1 * price * cp.sum(y[0]) + 3 * price + cp.abs(x[0, 1] - 1)
    constraints = [cp.multiply(share, y) <= x + share * z, x >= 0.5, cp.sum(x) <= 15, z <= 3]
    constraints += [x[0, 0] == 2 * x[1, 2], z >= 0]
    return -cost if maximize else cost, constraints


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_agrees_with_the_extensive_form_in_cvxpy(seed, maximize, integer):
    rng, sense = np.random.default_rng(seed), cp.Maximize if maximize else cp.Minimize
    market, shares = rng.uniform(0.5, 9, (3, 4)) * [0.2, 1, 1, 1], rng.uniform(0.5, 1, (2, 2, 3))
    x, z = cp.Variable((2, 3), name="x"), cp.Variable(name="z", integer=integer)
    price, demand, share = cp.Parameter(nonneg=True), cp.Parameter(3), cp.Parameter((2, 3))
    objective, constraints = model(x, z, price, demand, share, maximize)
    laws = {(price, demand): sl.Scenarios(market), share: sl.Scenarios(shares)}
    problem = from_cvxpy(cp.Problem(sense(objective), constraints), ["z", x], laws)
    result = sl.solve(problem, "extensive")
    assert price.value is None and x.value is None

    copies = [model(x, z, row[0], row[1:], s, maximize) for row in market for s in shares]
    whole = sense(sum(c[0] for c in copies) / 6), [k for c in copies for k in c[1]]
    assert result.fun == pytest.approx(cp.Problem(*whole).solve(cp.SCIPY), rel=1e-6)
    assert result.names[:3] == ("z", "x[0,0]", "x[0,1]")
    pinned = [z == result.by_name()["z"], x == result.by_name()["x"]]
    assert result.fun == pytest.approx(
        cp.Problem(whole[0], whole[1] + pinned).solve(cp.SCIPY), rel=1e-6
    )


def test_a_fixed_parameter_may_multiply_a_random_one():
    order, price = cp.Variable(nonneg=True), cp.Parameter(nonneg=True, value=3)
    demand = cp.Parameter(name="demand")
    vendor = cp.Problem(cp.Maximize(price * cp.minimum(order, demand) - order))
    result = sl.solve(from_cvxpy(vendor, order, {"demand": sl.Scenarios([80, 100, 140, 150])}))
    assert (result.x[0], result.fun) == pytest.approx((140, 3 * 115 - 140))


def test_a_model_without_a_second_stage():
    x, cost = cp.Variable(2, boolean=True), cp.Parameter(2)
    choice = cp.Problem(cp.Minimize(cost @ x + 1), [cp.sum(x) == 1])
    result = sl.solve(from_cvxpy(choice, x, {cost: sl.Scenarios([[1, 4], [9, 4]])}))
    assert (*result.x, result.fun) == pytest.approx((0, 1, 5))


def test_columns_go_to_the_parameters_of_their_names():
    x, a, b = cp.Variable(), cp.Parameter(name="a"), cp.Parameter(name="b")
    line = cp.Problem(cp.Minimize(x), [x >= a - 2 * b])
    table = pd.DataFrame({"b": [1, 2], "a": [10, 30]})
    assert sl.solve(from_cvxpy(line, x, {(a, b): sl.Scenarios(table)})).fun == pytest.approx(26)
    with pytest.raises(sl.InputError, match="column 'b' would go to parameter a"):
        from_cvxpy(line, x, {(a, b): sl.Scenarios(table.rename(columns={"a": "other"}))})
    with pytest.raises(sl.InputError, match="index of values"):
        sl.Scenarios(table, pd.Series([0.9, 0.1], index=[1, 0]))
    with pytest.raises(sl.InputError, match="column 'day'"):
        sl.Scenarios(table.assign(day=["Monday", "Tuesday"]))


X, P = cp.Variable(name="x"), cp.Parameter(name="p", nonneg=True)


@pytest.mark.parametrize(
    ("cost", "first", "random", "message"),
    [
        (cp.square(X - P), X, {P: stats.uniform()}, "linear"),
        (cp.norm(cp.hstack([X, P])), X, {P: stats.uniform()}, "linear"),
        (-cp.abs(X - P), X, {P: stats.uniform()}, "convex"),
        (P * cp.abs(X - P), X, {P: stats.uniform()}, "affine in its random"),
        (P * X, "y", {P: stats.uniform()}, "'y' is not one variable among x"),
        (P * X, X, {}, "p needs a value"),
        (P * cp.abs(X), X, {P: stats.norm()}, "declared sign"),
        (P * X, X, {P: stats.norm}, "without parameters"),
        (P * X, X, {P: [stats.uniform()] * 2}, "must draw shape"),
        (P * X, X, {P: stats.uniform(), "p": stats.uniform()}, "two distributions"),
    ],
)
def test_refusals(cost, first, random, message):
    with pytest.raises(sl.InputError, match=message):
        from_cvxpy(cp.Problem(cp.Minimize(cost)), first, random)
