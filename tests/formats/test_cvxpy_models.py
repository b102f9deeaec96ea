import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl
from stochlit.formats.cvxpy_models import comparison, compiling, from_cvxpy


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
    with pytest.raises(sl.InputError, match="parameter a needs 1 of the columns"):
        from_cvxpy(line, x, {(a, b): sl.Scenarios(table.rename(columns={"a": "other"}))})
    with pytest.raises(sl.InputError, match="index of values"):
        sl.Scenarios(table, pd.Series([0.9, 0.1], index=[1, 0]))
    with pytest.raises(sl.InputError, match="column 'day'"):
        sl.Scenarios(table.assign(day=["Monday", "Tuesday"]))


X, P = cp.Variable(name="x"), cp.Parameter(name="p", nonneg=True)


@pytest.mark.parametrize(
    ("cost", "first", "random", "message"),
    [
        (cp.abs(X) + cp.exp(X) + P, X, {P: stats.uniform()}, r"linear, and exp\(x\) is not"),
        (cp.abs(P) + cp.exp(P) + X, X, {P: stats.uniform()}, r"linear, and exp\(p\) is not"),
        (cp.square(X - P), X, {P: stats.uniform()}, r"linear, and Power.*x.*p.* is not"),
        (cp.norm(cp.hstack([X, P])), X, {P: stats.uniform()}, "linear, and Pnorm"),
        (X * X + P, X, {P: stats.uniform()}, r"and x . x is not"),
        (X + P * P, X, {P: stats.uniform()}, r"and p . p is not"),
        (P * X, 2 * X, {P: stats.uniform()}, "not a variable or a slice"),
        (P * X, [X, "x"], {P: stats.uniform()}, "x twice"),
        (P * X, [], {P: stats.uniform()}, "at least one"),
        (P + np.inf * X, X, {P: stats.uniform()}, "NaN|[Ii]nf"),
        (-cp.transforms.indicator([X >= P]), X, {P: stats.uniform()}, "convex"),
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


TERMS = [
    lambda e: cp.sum(cp.abs(e)),
    lambda e: cp.sum(cp.pos(e)),
    lambda e: cp.sum(cp.neg(e)),
    lambda e: cp.sum(cp.maximum(e, -2 * e, 0.5)),
    lambda e: -cp.sum(cp.minimum(e, 1)),
    lambda e: cp.sum_largest(e, 2),
    lambda e: -cp.sum_smallest(e, 2),
    lambda e: -cp.min(e),
    lambda e: cp.max(cp.abs(e)),
    cp.max,
    cp.norm1,
    cp.norm_inf,
]
ATTRIBUTES = [{}, {"nonneg": True}, {"nonpos": True}, {"bounds": [-1, 4]}, {"bounds": [None, 2]}]
PICKS = [np.s_[:], np.s_[0], np.s_[1:], np.s_[[2, 0]], np.s_[::-2]]


def random_model(seed, d, r):
    """A cost, constraints that zero satisfies, and a first stage; `d` and `r` lie in [0, 2]."""
    rng = np.random.default_rng(seed)

    def any_of(options):
        return options[rng.integers(len(options))]

    v, y = cp.Variable(3, **any_of(ATTRIBUTES)), cp.Variable((2, 2), **any_of(ATTRIBUTES))

    def term():
        A, B = rng.integers(-2, 3, (3, 3)), rng.integers(-2, 3, (3, 2))
        inner = any_of([2, -3, 0.5]) * (B @ y[any_of([0, 1])]) + any_of([A @ v, r * (A @ v), 0])
        return any_of(TERMS)(inner - any_of([d, 0, 1]))

    cost = term() + term() + 10 * (cp.norm1(v - d) + cp.norm1(y - r)) + r * cp.sum(v)
    limits = [term() <= 13, cp.abs(2 * (rng.integers(-1, 2, (2, 2)) @ y[0])) <= 1 + d[0]]
    return cost, [*limits, cp.norm_inf(v) <= 3, cp.abs(y) <= 3], v[any_of(PICKS)]


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_piecewise_linear_models_agree_with_clarabel(seed, maximize):
    table = np.random.default_rng(seed).uniform(0, 2, (3, 4))
    d, r = cp.Parameter(3), cp.Parameter()
    cost, constraints, first = random_model(seed, d, r)
    one = cp.Problem(cp.Maximize(-cost) if maximize else cp.Minimize(cost), constraints)
    result = sl.solve(from_cvxpy(one, first, {(d, r): sl.Scenarios(table)}), "extensive")

    costs, rows, firsts = zip(*(random_model(seed, k[:3], k[3]) for k in table), strict=True)
    for decision in (firsts[0], result.x.reshape(first.shape)):
        ties = [copy == decision for copy in firsts]
        whole = cp.Problem(cp.Minimize(sum(costs) / 3), sum(rows, ties))
        best = whole.solve(cp.CLARABEL)
        assert result.fun == pytest.approx(-best if maximize else best, rel=1e-6, abs=1e-6)


def line_rating():
    """A line must carry 3 (y0 + y1) of a load of 1 or 3; the best rating is 9."""
    x, y, load = cp.Variable(), cp.Variable(2), cp.Parameter()
    rows = [cp.abs(3 * (np.array([[1.0, 1], [0, 1]]) @ y)) <= x]
    grid = cp.Problem(cp.Minimize(x + 20 * cp.pos(load - cp.sum(y))), rows)
    return grid, x, {load: sl.Scenarios([1, 3])}


def test_a_solved_model_is_translated_and_keeps_its_values():
    grid, x, laws = line_rating()
    (load,) = laws
    load.value = 2.0
    grid.solve(cp.CLARABEL)
    assert sl.solve(from_cvxpy(grid, x, laws)).fun == pytest.approx(9)
    assert (load.value, x.value) == pytest.approx((2, 6))


@pytest.mark.parametrize("fault", ["bounds", "infeasible", "slopes", "rows", "stage"])
def test_a_wrong_translation_is_refused(monkeypatch, fault):
    compile_rightly = compiling.Compiled.__init__

    def compile_wrongly(self, *arguments):
        compile_rightly(self, *arguments)
        if fault in ("bounds", "infeasible"):
            self.low[:] = self.high[:] = 0 if fault == "bounds" else -1
        elif fault == "slopes":
            self.slopes *= 1.001
        elif fault == "rows":
            self.fixed *= np.arange(self.fixed.shape[0])[:, None] == 0
            self.fixed = self.fixed.tocsr()
        else:
            self.first += 1

    monkeypatch.setattr(compiling.Compiled, "__init__", compile_wrongly)
    with pytest.raises(sl.InputError, match="could not be translated faithfully"):
        from_cvxpy(*line_rating())


def test_one_solvers_word_refuses_nothing(monkeypatch):
    answers = iter(range(1, 100))
    monkeypatch.setattr(comparison.Program, "by_highs", lambda _: (100.0 * next(answers), None))
    from_cvxpy(*line_rating())
    assert next(answers) > 1


@settings(max_examples=25, derandomize=True, deadline=None)
@given(*[st.integers(-12, 12)] * 3, st.sampled_from(["optimal", "infeasible", "unbounded"]))
def test_units_are_kept_exactly_and_cause_no_refusal(i, j, k, kind):
    a, b, c = 10.0 ** np.array([i, j, k])
    x, y, d = cp.Variable(), cp.Variable(), cp.Parameter()
    rows = [a * y + x >= b * d + c, b * x <= c]
    rows += {"optimal": [y >= 0, x >= 0], "infeasible": [y <= -1, x <= 0], "unbounded": []}[kind]
    line = cp.Problem(cp.Minimize(c * x + b * y), rows)
    problem = from_cvxpy(line, x, {d: sl.Scenarios([0, 1e30])})
    assert problem.c[0] == c
    assert abs(problem.distribution.mean()[0]) == pytest.approx(c + b * 5e29, rel=1e-14)


def test_slices_of_a_matrix_are_named_and_keep_their_attributes():
    plan = cp.Variable((2, 3), name="plan", integer=True, bounds=[0, np.arange(6.0).reshape(2, 3)])
    on, need = cp.Variable(3, name="on", boolean=[(0, 2)]), cp.Parameter()
    goal = cp.Maximize(cp.sum(plan) + cp.sum(on))
    schedule = cp.Problem(goal, [plan <= need, on <= 2.5])
    first = [plan[:, 2], plan[1, [1, 0]], on[np.array([False, True, True])]]
    result = sl.solve(from_cvxpy(schedule, first, {need: sl.Scenarios([3.5, 9])}))
    assert result.names == ("plan[0,2]", "plan[1,2]", "plan[1,1]", "plan[1,0]", "on[1]", "on[2]")
    assert result.x == pytest.approx([2, 3, 3, 3, 2.5, 1])


def test_limits_in_every_form():
    d, cap = cp.Parameter(value=1.0), cp.Parameter(value=2.0)
    x, y = cp.Variable(), cp.Variable(bounds=[0, d])
    most = cp.CallbackParam(lambda: 3 * cap.value)
    cost = x - 3 * y + cp.transforms.indicator([y <= x])
    rows = [cp.hstack([y, x]) <= cp.hstack([np.inf, most]), y <= d + np.inf]
    laws = {d: sl.Scenarios([4, 8])}
    result = sl.solve(from_cvxpy(cp.Problem(cp.Minimize(cost), rows), x, laws))
    assert (result.x[0], result.fun) == pytest.approx((6, 6 - 3 * 5))
    follower = cp.CallbackParam(lambda: max(d.value - 100, 0), name="excess")
    with pytest.raises(sl.InputError, match="CallbackParam excess"):
        from_cvxpy(cp.Problem(cp.Minimize(cost), [x >= follower]), x, laws)
    assert d.value == 1


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["unit_price", "d[0]", "d[1]"], 123),
        (["D_2", "Unit Price", "D_1"], 231),
        (["d north", "d south", "UNIT_PRICE"], 312),
        (["north", "unit_price", "south"], 213),
        ([0, 1, 2], 123),
        (["d[0]", "d[1]", "price"], None),
        (["north", "south", "prices"], None),
        (["unit_price", "UNIT_PRICE", "d[0]"], None),
        (["unit_price", "other", "d[0]"], None),
        (["unit_price", "d[1]", "north"], None),
    ],
)
def test_labels_are_honoured_or_refused(columns, expected):
    price, d = cp.Parameter(name="unit_price"), cp.Parameter(2, name="d")
    other = cp.Parameter(name="other", value=0)
    digits = cp.Problem(cp.Minimize(X), [100 * price + d @ [10, 1] + other <= X])
    laws = {(price, d): sl.Scenarios(pd.DataFrame([[1, 2, 3]], columns=columns))}
    if expected is None:
        with pytest.raises(sl.InputError, match="column"):
            from_cvxpy(digits, X, laws)
    else:
        assert sl.solve(from_cvxpy(digits, X, laws)).fun == pytest.approx(expected)


@pytest.mark.parametrize("uniform", [stats.uniform(1, 3), stats.Uniform(a=1, b=4)])
def test_independent_laws_can_be_written_as_smps(tmp_path, uniform):
    x, y = cp.Variable(), cp.Variable(3)
    a, b, c, e = (cp.Parameter() for _ in range(4))
    rows = [y[0] <= a, y[1] >= 2 * b + 1, y[2] <= c + x, cp.sum(y) <= e]
    laws = {
        a: stats.uniform(5, 2),
        b: uniform,
        c: stats.norm(4),
        e: sl.Scenarios([1, 2]),
    }
    sl.write_smps(from_cvxpy(cp.Problem(cp.Minimize(x), rows), x, laws), tmp_path)
    law = sl.read_smps(tmp_path).distribution
    assert law.mean() == pytest.approx([6, -6, 4, 1.5])
    assert law.parts[1].law.support() == pytest.approx((-9, -3))


def test_labels_for_nameless_parameters_are_not_dropped_in_silence():
    a, b = cp.Parameter(), cp.Parameter()
    laws = {(a, b): sl.Scenarios(pd.DataFrame({"b": [1], "a": [10]}))}
    with pytest.warns(UserWarning, match="go by position"):
        problem = from_cvxpy(cp.Problem(cp.Minimize(X), [a - b <= X]), X, laws)
    assert sl.solve(problem).fun == pytest.approx(-9)
