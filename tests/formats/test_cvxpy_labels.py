"""Each number of a law reaches the entry that its labels name."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochlit as sl
from stochlit.formats.cvxpy_models import from_cvxpy

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DEMAND, PRICE = cp.Parameter(3, name="demand"), cp.Parameter(3, name="price")
D = pd.DataFrame([[1.0, 2, 3]] * 2, columns=["north", "south", "west"])
P, BOTH = D + 3, (DEMAND, PRICE)


def values(random, parameters=BOTH):
    """The entries that the parameters get, row by row."""
    entries = cp.hstack([cp.vec(p, order="C") for p in parameters])
    x = cp.Variable(entries.size)
    model = cp.Problem(cp.Minimize(cp.sum(x)), [x >= entries])
    return sl.solve(from_cvxpy(model, x, random), samples=4, rng=0).x.round(6).tolist()


@pytest.mark.parametrize(
    "law",
    [
        sl.Scenarios({"price": P, "demand": D}),
        sl.Scenarios({"Price": P.to_numpy(), "demand in May": D.to_numpy()}),
        sl.Scenarios([{"price": [4, 5, 6], "demand": [1, 2, 3]}]),
        sl.Scenarios([{"price": [4, 5, 6], "demand 3": 3, "demand 1": 1, "demand 2": 2}]),
        lambda rng, n: {"price": np.tile([4, 5, 6], (n, 1)), "demand": np.tile([1, 2, 3], (n, 1))},
        {"price": sl.Scenarios(P), "demand": [1, 2, 3]},
    ],
)
def test_keys_go_to_the_parameters_of_their_names(law):
    assert values({BOTH: law}) == [1, 2, 3, 4, 5, 6]


def test_keys_that_name_nothing_warn():
    with pytest.warns(UserWarning, match="go by position"):
        assert values({BOTH: sl.Scenarios({"b": D, "a": P})}) == [1, 2, 3, 4, 5, 6]


TURNED = P.iloc[:, ::-1]
WIDE = pd.concat([D.add_prefix("demand "), TURNED.add_prefix("price_")], axis=1)


@pytest.mark.parametrize(
    ("random", "cause"),
    [
        ({BOTH: sl.Scenarios({"price": P, "load": D})}, "all parameters or none"),
        ({BOTH: sl.Scenarios({"price": [[1, 2]], "demand": [[1, 2, 3, 4]]})}, "demand in shape"),
        ({DEMAND: sl.Scenarios({"price": P}), PRICE: sl.Scenarios(P)}, "given to another"),
        ({BOTH: sl.Scenarios((D, P))}, "as a dict"),
        ({BOTH: sl.Scenarios({"demand": D, "price": TURNED})}, "another order"),
        ({BOTH: sl.Scenarios(WIDE)}, "another order"),
        ({DEMAND: sl.Scenarios(D), PRICE: sl.Scenarios(TURNED)}, "another order"),
        ({DEMAND: sl.Scenarios(D), PRICE: stats.norm(TURNED.mean())}, "another order"),
    ],
)
def test_refusals(random, cause):
    with pytest.raises(sl.InputError, match=cause):
        values(random)


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("style", ["load_month_{}", "hour {}", "t{}", "2030-{}", "{}h of day 7"])
def test_numbered_labels_go_by_number(style, base):
    load = cp.Parameter(12, name="load")
    table = pd.DataFrame([range(12)], columns=[style.format(k + base) for k in range(12)])
    table = table.sort_index(axis=1)
    for law in (table, {"load": table}):
        assert values({load: sl.Scenarios(law)}, [load]) == list(range(12))


def test_both_sides_of_a_matrix_go_by_number():
    load = cp.Parameter((2, 3), name="load")
    table = pd.DataFrame([[6, 4, 5], [3, 1, 2]], ["site 2", "site 1"], ["d3", "d1", "d2"])
    for law in ([table], {"load": [table]}, [dict(table.iterrows())]):
        assert values({load: sl.Scenarios(law)}, [load]) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("columns", [["h10", "h8", "h9"], ["t-3", "t-2", "t-1"]])
def test_other_numbers_out_of_order_warn(columns):
    with pytest.warns(UserWarning, match="do not rise"):
        assert values({DEMAND: sl.Scenarios(D.set_axis(columns, axis=1))}, [DEMAND]) == [1, 2, 3]


def test_a_tuple_of_series_is_read_by_their_names():
    a, b = cp.Parameter(name="a"), cp.Parameter(name="b")
    law = sl.Scenarios((pd.Series([7, 7], name="b"), pd.Series([1, 1], name="a")))
    assert values({(a, b): law}, [a, b]) == [1, 7]


def test_a_conflict_is_told_in_the_models_terms():
    stock, ship = cp.Variable(name="stock", bounds=[0, 100]), cp.Variable((2, 2), name="ship")
    demand = cp.Parameter((2, 2), name="demand")
    rows = [ship <= np.inf, ship[1, 1] == 1, ship[0, 1] <= stock, ship >= 2 * demand - 1]
    laws = {demand: sl.Scenarios([[[0, 140], [0, 0]]])}
    problem = from_cvxpy(cp.Problem(cp.Minimize(stock), rows), stock, laws)
    message = sl.solve(pickle.loads(pickle.dumps(problem))).message
    assert f"`{rows[2]}` and `{rows[3]}`[0,1] for a draw with demand[0,1] = 140" in message


@pytest.mark.parametrize("names", ["dq", "hp", "qh", "Tc"])
def test_a_parameter_may_have_the_name_of_one_of_our_arrays(names):
    demands, prices = (
        np.array([[10.0, 20], [30, 15], [22, 40]]),
        np.array([[5.0, 6], [4, 9], [7, 3]]),
    )
    x, sold = cp.Variable(2), cp.Variable(2)
    demand, price = (cp.Parameter(2, name=name) for name in names)
    model = cp.Problem(cp.Maximize(price @ sold - 2 * cp.sum(x)), [sold <= x, sold <= demand])
    data = sl.Scenarios(dict(zip(names, (demands, prices), strict=True)))
    problem = sl.TwoStageProblem.from_cvxpy(model, [x], {(demand, price): data})
    expected = (prices * np.minimum(demands, 21)).sum(axis=1).mean() - 84
    assert sl.evaluate(problem, [21, 21]).value == pytest.approx(expected)
