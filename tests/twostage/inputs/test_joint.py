import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl

FIXED = {"c": [1], "W": np.eye(2), "T": [[1], [1]], "sense": ">="}
H, Q = np.array([[2.0, 9], [6, 3], [4, 4]]), np.array([[1.0, 5], [7, 2], [3, 3]])
EXPECTED = 1 + np.mean(np.sum(Q * (H - 1), axis=1))
CELLS = [("h", 0), ("h", 1), ("q", 0), ("q", 1)]


def draw(rng, n):
    rows = rng.integers(3, size=n)
    return H[rows], Q[rows]


@pytest.mark.parametrize(
    "random",
    [
        sl.Scenarios({"h": H, "q": Q}),
        sl.Scenarios([{"q": q, "h": h} for h, q in zip(H, Q, strict=True)]),
        sl.Scenarios(dict(zip(CELLS, np.c_[H, Q].T, strict=True))),
        {("h", "q"): sl.Scenarios((H, Q), [1 / 3] * 3)},
        {("h", "q"): sl.Scenarios({"q": Q, "h": H})},
        {("h", "q"): sl.Scenarios({"demand": H, "price": Q})},
        {("h", "q"): sl.Scenarios(np.c_[H, Q])},
        {tuple(CELLS): sl.Scenarios(np.c_[H, Q])},
        sl.RandomEntries(CELLS, sl.Scenarios({"q": Q, "h": H})),
        sl.RandomEntries(CELLS, draw),
        [sl.RandomEntries(["h", "q"], draw)],
        lambda rng, n: dict(zip("hq", draw(rng, n), strict=True)),
    ],
)
def test_every_form_keeps_the_dependence(random):
    problem = sl.TwoStageProblem(**FIXED, q=[9, 9], h=[0, 0], random=random)
    estimate = sl.evaluate(
        problem, [1], rng=0, samples="all" if problem.distribution.count else 9999
    )
    assert abs(estimate.value - EXPECTED) <= 4 * estimate.stderr + 1e-9


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.permutations("cqWTh"))
def test_whole_labelled_arrays_in_any_order(seed, order):
    rng = np.random.default_rng(seed)
    x, y, rows = ["a", "b"], ["u", "v", "w"], ["r", "s"]
    axes = {"c": [x], "q": [y], "W": [rows, y], "T": [rows, x], "h": [rows]}
    data = {name: rng.uniform(1, 2, (3, *map(len, axes[name]))) for name in order}
    data["W"][:] = data["W"][0]

    def shuffled(name, array):
        table = (pd.Series if array.ndim == 1 else pd.DataFrame)(array, *axes[name])
        for axis in range(array.ndim):
            table = table.sample(frac=1, axis=axis, random_state=rng)
        return table

    records = [{name: shuffled(name, data[name][k]) for name in order} for k in range(3)]
    problem = sl.TwoStageProblem(sense=">=", names=x, random=sl.Scenarios(records))
    point = np.array([0.1, 0.3])
    alone = [sl.TwoStageProblem(*(data[name][k] for name in "cqWTh"), ">=") for k in range(3)]
    expected = np.mean([sl.evaluate(each, point).value for each in alone])
    assert sl.evaluate(problem, point).value == pytest.approx(expected)
    assert not problem.placed["W"]  # a matrix that never changes keeps the fast paths


def test_columns_and_entries_by_label():
    labelled = FIXED | {"q": [1, 10], "h": pd.Series({"north": 0, "south": 0})}
    table = sl.Scenarios(pd.DataFrame({"south": [5, 7], "north": [1, 3]}))
    for entries in ([("h", 0), ("h", 1)], [("h", "north"), ("h", "south")], ["h"]):
        problem = sl.TwoStageProblem(**labelled, random=sl.RandomEntries(entries, table))
        assert sl.evaluate(problem, [0]).value == pytest.approx(62)


def test_numbers_stand_for_arrays_of_one_entry():
    table = pd.DataFrame({"h": [2, 4], "T": [1, 2], "q": [3, 5]})
    problem = sl.TwoStageProblem([1], W=[[1]], sense=">=", random=sl.Scenarios(table))
    assert sl.evaluate(problem, [1]).value == pytest.approx(1 + (3 + 10) / 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"random": draw}, "which arrays it draws"),
        ({"random": sl.Scenarios({"h": H, "price": Q})}, "got 'price'"),
        (
            {"random": {("h", "q"): sl.Scenarios({"q": Q, "demand": H})}},
            "all of its entries or none",
        ),
        ({"random": sl.Scenarios({"h": np.ones((2, 3))})}, r"h in shape \(2,\), got \(3,\)"),
        ({"random": sl.Scenarios({"h": np.ones((2, 2))}), "h": [stats.norm(), 0]}, "two distrib"),
        ({"random": sl.Scenarios({"h": H}), "q": None}, "q must be given"),
        ({"random": {("h", "q"): sl.Scenarios((H[:2], Q[:2]))}}, "as a dict"),
        ({"random": {"h": H}}, "random must be"),
        ({"random": {("h", "north"): stats.norm()}}, "outside h"),
        ({"random": {("h", "q"): stats.norm()}}, "one number per entry"),
        ({"h": sl.Scenarios({"h": H, "q": Q})}, "h must draw one array"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(sl.InputError, match=message):
        sl.TwoStageProblem(**FIXED | {"q": [1, 1], "h": [0, 0]} | change)


def _cost(law):
    problem = sl.TwoStageProblem(c=[9], W=[[1]], T=[[1]], sense=">=", random={("h", "q"): law})
    return sl.evaluate(problem, [0]).value


def test_a_tuple_of_series_is_read_by_their_names(recwarn):
    table = pd.DataFrame({"h": [10.0, 20], "q": [3.0, 4]}, index=["low", "high"])
    h, q, p = table.h, table.q, pd.Series({"high": 0.75, "low": 0.25})
    assert _cost(sl.Scenarios((h, q))) == _cost(sl.Scenarios((q, h), [0.5, 0.5])) == 55
    assert _cost(sl.Scenarios((h, q), p)) == 67.5
    assert _cost(sl.Scenarios((table.loc["low"], table.loc["high"]))) == 55
    assert _cost(sl.Scenarios(((10, 3), (20, 4)), [0.5, 0.5])) == 55
    assert not recwarn


@pytest.mark.parametrize("vector", [np.array, pd.Series])
def test_a_square_tuple_without_names_warns(vector):
    with pytest.warns(UserWarning, match="as one scenario"):
        assert _cost(sl.Scenarios((vector([10, 3]), vector([20, 4])))) == 55
