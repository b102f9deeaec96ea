import pickle
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl

Market = namedtuple("Market", "demand price")
DEMAND, PRICE = np.array([[1.0, 2], [3, 5], [8, 4]]), np.array([2.0, 7, 3])


@pytest.mark.parametrize("dtype", ["int64", "Int64", "Float64", "category", "object"])
def test_one_column(dtype):
    law = sl.Scenarios(
        pd.Series([3, 9], ["dry", "wet"], dtype), pd.Series({"wet": 0.75, "dry": 0.25})
    )
    assert (law.mean().tolist(), law.shape, law.labels) == ([7.5], (), [])


@given(st.lists(st.integers(0, 4), min_size=1, max_size=12), st.randoms())
def test_value_counts_as_probabilities(observed, random):
    column = pd.Series(observed)
    shares, outcomes = column.value_counts(normalize=True), sorted(set(observed))
    random.shuffle(outcomes)
    for values in (shares.index, outcomes, pd.Series(outcomes), column.drop_duplicates()):
        for p in (shares, shares.to_dict()):
            assert sl.Scenarios(values, p).mean() == pytest.approx([column.mean()])


def test_value_counts_of_a_table():
    table = pd.DataFrame({"a": [1, 1, 2, 1], "b": [5, 6, 5, 6]})
    shares = table.value_counts(normalize=True)
    for values in (shares.index, shares.index.to_frame(), table.drop_duplicates()):
        law = sl.Scenarios(values, shares)
        assert (law.mean().tolist(), law.labels) == ([1.25, 5.5], ["a", "b"])


def test_tuples_of_rows_and_of_laws_are_one_array():
    assert sl.Scenarios(((1, 2), (3, 6))).mean().tolist() == [2, 4]
    assert sl.Scenarios(([1, 2], [3, 6]), pd.Series([0.25, 0.75])).mean().tolist() == [2.5, 5]
    for sample in (lambda rng, n: ((2, 3),) * n, (sl.Scenarios([2]), 3)):
        problem = sl.ExpectationProblem(objective=lambda x, xi: xi @ x, sample=sample, x0=[0, 0])
        assert sl.evaluate(problem, [1, 10]).value == pytest.approx(32)


def by_key(x, xi):
    return xi["price"] * (xi["demand"] @ x)


def by_position(x, xi):
    demand, price = xi
    return price * (demand @ x)


def draw(rng, n):
    rows = rng.integers(3, size=n)
    return DEMAND[rows], PRICE[rows]


@pytest.mark.parametrize(
    ("objective", "sample"),
    [
        (by_key, sl.Scenarios({"demand": DEMAND, "price": PRICE})),
        (
            by_key,
            sl.Scenarios([{"price": p, "demand": d} for d, p in zip(DEMAND, PRICE, strict=True)]),
        ),
        (
            by_key,
            sl.Scenarios(
                {"demand": pd.DataFrame(DEMAND, list("klm")), "price": {"m": 3, "k": 2, "l": 7}}
            ),
        ),
        (by_position, sl.Scenarios((DEMAND, PRICE))),
        (by_position, sl.Scenarios(list(zip(DEMAND, PRICE, strict=True)))),
        (lambda x, xi: xi.price * (xi.demand @ x), sl.Scenarios(Market(DEMAND, PRICE))),
        (by_position, draw),
        (by_key, lambda rng, n: Market(*draw(rng, n))._asdict()),
    ],
)
def test_functions_get_draws_in_the_form_given(objective, sample):
    problem = sl.ExpectationProblem(objective=objective, sample=sample, x0=[0, 0])
    estimate = sl.evaluate(problem, [1, 10], rng=0)
    assert abs(estimate.value - np.mean(PRICE * (DEMAND @ [1, 10]))) <= 4 * estimate.stderr + 1e-9


def test_a_dict_of_laws_is_independent_and_can_be_sent_to_a_worker():
    sample = {"demand": [sl.Scenarios([1, 3]), 4], "price": stats.randint(1, 4)}
    problem = sl.ExpectationProblem(objective=by_key, sample=sample, x0=[0, 0])
    assert sl.evaluate(pickle.loads(pickle.dumps(problem)), [1, 10]).value == pytest.approx(84)


def test_a_sampler_may_change_the_order_of_its_columns():
    def sample(rng, n):
        table = pd.DataFrame({"a": np.ones(n), "b": 2.0})
        return table if n < 4 else table[["b", "a"]]

    problem = sl.ExpectationProblem(objective=lambda x, xi: xi @ x, sample=sample, x0=[0, 0])
    assert sl.evaluate(problem, [1, 10], samples=10).value == pytest.approx(21)


SHARES = pd.Series([5, 5, 7]).value_counts(normalize=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([{"demand": DEMAND, "price": PRICE[:2]}], r"'demand': \(3, 2\), 'price': \(2,\)"),
        ([[{"a": 1}, {"b": 1}]], "same keys"),
        ([{}], "must hold an array"),
        ([{"a": 1}], "a row"),
        ([SHARES], r"Scenarios\(s.index, s\)"),
        ([[7, 6], SHARES], "labelled by the outcomes"),
        ([pd.Series({"dry": 1, "wet": 2}), {"dry": 0.5, "mild": 0.5}], "unknown"),
        ([pd.Series([1, pd.NA])], "NaN at index"),
        ([pd.DataFrame({"day": ["Mon"], "demand": [1]})], "column 'day'"),
        ([np.ma.masked_less(PRICE, 3)], "masked"),
        ([[1, 2], np.ma.masked_less([0.4, 0.6], 0.5)], "probabilities .* masked"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(sl.InputError, match=message):
        sl.Scenarios(*arguments)
