import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochlit as sl
from stochlit.formats.cvxpy_models import compiling
from stochlit.formats.cvxpy_models.multistage import from_cvxpy

DEMAND = sl.Scenarios([100, 300])
LINK = {"before": "stock"}


def tree(build, start, branches, stages, discount=1.0, sense=cp.Minimize, solver=cp.CLARABEL):
    """The optimum of a tree in cvxpy alone.

    `build(t, state, *data)` gives a node's objective, constraints and state, and
    `branches(t, regime)` lists what can follow as (chance, regime, data).
    """
    total, constraints, nodes = 0, [], [(1.0, None, start)]
    for t in range(stages):
        parents, nodes = nodes, []
        for weight, regime, state in parents:
            for chance, after, data in branches(t, regime):
                cost, rows, handed = build(t, state, *data)
                total, constraints = (
                    total + discount**t * weight * chance * cost,
                    constraints + rows,
                )
                nodes.append((weight * chance, after, handed))
    return cp.Problem(sense(total), constraints).solve(solver)


def evenly(*stages):
    return lambda t, _: [(1 / len(stages[t]), None, data) for data in stages[t]]


def optimum(*arguments, **options):
    return sl.solve(from_cvxpy(*arguments, **options), "extensive").fun


def month(kind=cp.Parameter, integer=False, demand=100, extra=lambda *_: [], **declared):
    before, need = kind(name="before", **declared), cp.Parameter(name="demand", value=demand)
    regular, overtime, stock = (
        cp.Variable(name=name, nonneg=True, integer=integer)
        for name in ("regular", "overtime", "stock")
    )
    rows = [before + regular + overtime - stock == need, regular <= 200, stock <= 100]
    cost = 100 * regular + 300 * overtime + 50 * stock
    return cp.Problem(cp.Minimize(cost), rows + extra(before, regular, need))


@pytest.mark.parametrize("kind", [cp.Parameter, cp.Variable])
@pytest.mark.parametrize("integer", [False, True])
def test_air_conditioning(kind, integer):
    models = [month(kind, integer, nonneg=True) for _ in range(3)]
    problem = from_cvxpy(models, LINK, {"demand": DEMAND}, initial={"before": 0})
    result = sl.solve(problem)
    assert result.fun == pytest.approx(62_500) and problem.is_integer == integer
    assert result.by_name() == pytest.approx({"regular": 200, "overtime": 0, "stock": 100})
    assert [period.W.shape for period in problem._periods] == [(1, 3)] * 3  # the rest are bounds


def test_the_manuals_example():
    page = (Path(__file__).parents[2] / "book/reference/cvxpy.md").read_text("utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[-1], names)
    result = names["result"]
    assert result.fun == pytest.approx(62_500)
    assert result.by_name() == pytest.approx({"make": 200, "stock": 100})
    later = result.policy.by_name(1, result.x, {"demand": 300})
    assert later == pytest.approx({"make": 200, "stock": 0})
    assert (names["before"].value, names["demand"].value, names["stock"].value) == (0, 100, None)


@pytest.mark.parametrize("method", ["extensive", "nested"])
def test_financial_planning(method):
    held, before, returns = cp.Variable(2, nonneg=True), cp.Parameter(2), cp.Parameter(2)
    first = cp.Problem(cp.Minimize(0), [cp.sum(held) == 55])
    middle = cp.Problem(cp.Minimize(0), [cp.sum(held) == returns @ before])
    gap = 80 - returns @ before
    last = cp.Problem(cp.Minimize(cp.maximum(4 * gap, gap)))
    law = sl.Scenarios([[1.25, 1.14], [1.06, 1.12]])
    problem = from_cvxpy([first, middle, middle, last], {before: held}, {returns: law})
    result = sl.solve(problem, method)
    assert result.fun == pytest.approx(1.514, abs=1e-3)
    assert result.x == pytest.approx([41.48, 13.52], abs=0.05)


def depot(t, before, price, demand, share, sign=1, integer=False):
    """A matrix state in the objective, in kinks, alone in a row, and times random data."""
    stock = cp.Variable((2, 3), name="stock", bounds=[-1, 6])
    buy = cp.Variable(3, name="buy", nonneg=True, integer=integer)
    weights = np.arange(6).reshape(2, 3) / 10
    cost = price * cp.sum(buy) + 3 * price + 7 + cp.sum(cp.multiply(weights, before))
    cost += 4 * cp.sum(cp.pos(demand - cp.sum(before, axis=0))) + cp.abs(before[0, 1] - stock[1, 2])
    cost += cp.maximum(before[1, 0], 2 * buy[0]) - 0.2 * price * before[1, 1]
    rows = [stock <= cp.multiply(share, before) + cp.vstack([buy, 0.3 * buy]), buy <= 4]
    return sign * cost, [*rows, before[0, 0] <= 1.5, cp.sum(before) >= 1 + t], stock


@pytest.mark.parametrize(
    ("kind", "sign", "integer"),
    [(cp.Parameter, 1, False), (cp.Variable, -1, False), (cp.Parameter, -1, True)],
)
def test_agrees_with_a_tree_in_cvxpy(kind, sign, integer):
    rng, sense = np.random.default_rng(sign + 1), cp.Minimize if sign > 0 else cp.Maximize
    market, share, start = rng.uniform(1, 5, (2, 4)), rng.uniform(0.5, 1, (2, 3)), np.eye(2, 3)
    shares, models = [share, share[::-1] ** 2], []
    for t in range(3):
        price, demand = cp.Parameter(name="price", value=2), cp.Parameter(3, name="demand")
        demand.value, kept = [1, 2, 3], cp.Parameter((2, 3), name="share", value=share)
        cost, rows, _ = depot(t, kind((2, 3), name="before"), price, demand, kept, sign, integer)
        models.append(cp.Problem(sense(cost), rows))
    joint = {("price", "demand"): sl.Scenarios(market)}
    random = [None, joint, {"share": sl.Scenarios(shares), ("price", "demand"): (3, [2, 0, 4])}]
    found = optimum(models, LINK, random, 0.9, initial={"stock": start})

    def build(t, before, *data):  # a variable without bounds, from which cvxpy infers none
        state = cp.Variable((2, 3))
        cost, rows, stock = depot(t, state, *data, sign, integer)
        return cost, [*rows, state == before], stock

    data = [(2, np.array([1, 2, 3]), share)], [(row[0], row[1:], share) for row in market]
    branches = evenly(*data, [(3, np.array([2, 0, 4]), s) for s in shares])
    solver = cp.SCIPY if integer else cp.CLARABEL
    assert found == pytest.approx(tree(build, start, branches, 3, 0.9, sense, solver), rel=1e-6)


def reservoir(t, before, inflow, price, most):
    level, release = cp.Variable(name="level", bounds=[0, 10]), cp.Variable(name="release")
    rows = [level + release <= before + inflow, release >= 0, release <= most]
    return price * cp.pos(6 - release) + 0.1 * cp.abs(level - 5), rows, level


@pytest.mark.parametrize("form", ["shared", "own", "listed"])
def test_a_reservoir_with_regimes(form):
    inflows, terms = {"wet": [5, 9], "dry": [0, 1, 3]}, {"wet": (2, 7), "dry": (5, 4)}
    chain = {"wet": {"wet": 0.7, "dry": 0.3}, "dry": {"wet": 0.4, "dry": 0.6}}
    before, inflow = cp.Parameter(name="before", value=4), cp.Parameter(name="inflow", value=2)

    def model(*data):
        cost, rows, _ = reservoir(0, before, inflow, *data)
        return cp.Problem(cp.Minimize(cost), rows)

    laws = {regime: {inflow: sl.Scenarios(values)} for regime, values in inflows.items()}
    if form == "own":
        own = {regime: model(*terms[regime]) for regime in ("dry", "wet")}
        models, random = [{"dry": own["dry"]}, own, own], laws
    else:
        price, most = cp.Parameter(nonneg=True, value=5), cp.Parameter(value=4)
        laws = {regime: laws[regime] | {(price, most): terms[regime]} for regime in laws}
        shared = model(price, most)
        models, random = [{"dry": shared}, shared, shared], laws
        if form == "listed":
            models, random = [shared] * 3, [{"dry": None}, laws, laws]

    def branches(t, regime):
        if not t:
            return [(1.0, "dry", (2, *terms["dry"]))]
        return [
            (chance / len(inflows[after]), after, (value, *terms[after]))
            for after, chance in chain[regime].items()
            for value in inflows[after]
        ]

    found = optimum(models, {before: "level"}, random, transitions=chain)
    assert found == pytest.approx(tree(reservoir, 4, branches, 3), rel=1e-6)


def test_a_row_stays_if_one_regime_needs_it():
    x, y = cp.Variable(name="x", nonneg=True), cp.Variable(name="y", bounds=[1, 2])
    a, before = cp.Parameter(name="a", value=0), cp.Parameter(name="before", value=0)
    model = cp.Problem(cp.Maximize(x + 0.5 * before), [x + a * y <= 5])
    random = [None, {"free": {a: 0}, "tied": {a: 2}}]
    assert optimum([model] * 2, {before: x}, random, transitions=[[0.5, 0.5]]) == pytest.approx(
        5 + 2.5 + (5 + 3) / 2
    )


def test_a_model_may_read_the_variable_of_the_stage_before_itself():
    order, sold, demand = cp.Variable(nonneg=True), cp.Variable(), cp.Parameter()
    buy = cp.Problem(cp.Maximize(-order))
    sell = cp.Problem(cp.Maximize(3 * sold), [sold <= order, sold <= demand])
    assert optimum([buy, sell], [None, {order: order}], {demand: DEMAND}) == pytest.approx(300)


def test_two_states_may_read_one_variable_and_a_stage_may_decide_nothing():
    x, a, b, r = cp.Variable(bounds=[1, 2]), cp.Parameter(), cp.Variable(), cp.Parameter()
    first, last = (
        cp.Problem(cp.Maximize(x)),
        cp.Problem(cp.Maximize(r * (a + b)), [r * a + r * b <= 9]),
    )
    found = optimum([first, last], [{a: x, b: x}] * 2, {r: sl.Scenarios([1, 3])})
    assert found == pytest.approx(1.5 + 2 * 3)
    only = cp.Problem(cp.Maximize(0), [a <= 1.25])
    assert optimum([first, only], {a: x}) == pytest.approx(1.25)


def test_a_variables_declaration_restricts_the_stage_before_and_a_parameters_does_not():
    x = cp.Variable(name="stock", bounds=[-3, 5])
    for kind, least in ((cp.Variable, 0), (cp.Parameter, -3)):
        last = cp.Problem(cp.Minimize(kind(name="before", nonneg=True)))
        assert optimum([cp.Problem(cp.Minimize(x)), last], LINK) == pytest.approx(2 * least)


def test_convexity_may_rest_on_a_sign_that_the_stage_before_ensures():
    before = cp.Parameter(name="before", nonneg=True)
    last = cp.Problem(cp.Minimize(cp.abs(cp.maximum(before, 2 * before - 1))))
    good, bad = (cp.Variable(name="stock", bounds=[low, 5]) for low in (0, -1))
    assert optimum([cp.Problem(cp.Minimize(-1.5 * good)), last], LINK) == pytest.approx(-0.5)
    with pytest.raises(sl.InputError, match="nothing bounds stock to the sign of before"):
        from_cvxpy([cp.Problem(cp.Minimize(bad)), last], LINK)


def test_numbers_may_break_the_dpp_rules_or_be_infinite():
    def build(t, before, demand, price, most):
        buy, stock = cp.Variable(name="buy", nonneg=True), cp.Variable(name="stock", nonneg=True)
        rows = [stock == before + buy / price - demand, buy <= most]
        return buy + 0.1 * stock + price * demand, rows, stock

    before, *data = (cp.Parameter(name=name) for name in ("before", "demand", "price", "most"))
    cost, rows, _ = build(0, before, *data)
    steps = [(1, 1, 3), (sl.Scenarios([1, 2]), 2, np.inf), (sl.Scenarios([1, 2]), 4, 9)]
    random = [dict(zip(data, step, strict=True)) for step in steps]
    found = optimum([cp.Problem(cp.Minimize(cost), rows)] * 3, LINK, random, initial={before: 0})
    branches = evenly([(1, 1, 3)], [(1, 2, 99), (2, 2, 99)], [(1, 4, 9), (2, 4, 9)])
    assert found == pytest.approx(tree(build, 0, branches, 3), rel=1e-6)
    assert [p.value for p in (before, *data)] == [None] * 4


def test_a_repeated_model_is_compiled_twice(monkeypatch):
    calls, compile_once = [], compiling.Compiled.__init__
    monkeypatch.setattr(
        compiling.Compiled, "__init__", lambda *given: calls.append(compile_once(*given))
    )
    most = cp.Parameter(name="most", value=150)
    model = month(value=0, extra=lambda before, regular, need: [regular <= most])
    random = [None] + [{"demand": stats.uniform(t, 9), most: t} for t in range(1, 120)]
    periods = from_cvxpy([model] * 120, LINK, random)._periods
    assert len(calls) == 2
    assert [period.high[0, 0] for period in periods] == [150, *range(1, 120)]
    assert periods[77].noises[0].law.mean() == pytest.approx([81.5])


def test_columns_and_rows_have_the_users_names_and_sides():
    flow, before = cp.Variable((2, 2), name="flow", nonneg=True), cp.Parameter((2, 2), name="old")
    need = cp.Parameter(2, name="need", value=[1, 2])
    rows = [cp.sum(flow, axis=0) >= need, need == flow[0] + before[0]]
    model = cp.Problem(cp.Minimize(cp.sum(flow) + cp.pos(flow[1, 1] - 1) + 5), rows)
    problem = from_cvxpy([model] * 2, {before: flow}, [None, {need: [3, 4]}], initial={before: 0})
    period = problem._periods[1]
    entries = "flow[0,0]", "flow[0,1]", "flow[1,0]", "flow[1,1]"
    assert period.names == (*entries, "(helper 0)", "(helper 1)")
    assert period.h[:4].tolist() == [3, 4, 3, 4]
    assert period.row_names[2].startswith("need <= Sum(flow") and period.row_names[3][-3:] == "[1]"
    assert period.row_high[0, 2] == np.inf and period.row_names[4:] == ("(helper 0)",)


def test_labelled_numbers_go_to_their_entries():
    x, cost = cp.Variable(2, name="x", bounds=[0, 1]), cp.Parameter(2, name="cost")
    models = [cp.Problem(cp.Minimize(cost @ x))] * 2
    numbered = {cost: pd.Series({"cost[1]": 7, "cost[0]": 5})}
    assert from_cvxpy(models, {}, [numbered] * 2)._periods[1].c.tolist() == [5, 7]
    north, south = pd.Series({"north": 1, "south": 2}), pd.Series({"south": 2, "north": 1})
    with pytest.raises(sl.InputError, match="in another order"):
        from_cvxpy(models, {}, [{cost: north}, {cost: south}])


@pytest.mark.parametrize("part", ["first", "slopes"])
def test_a_wrong_translation_is_refused(monkeypatch, part):
    compile_rightly = compiling.Compiled.__init__

    def compile_wrongly(self, *arguments):
        compile_rightly(self, *arguments)
        self.first, self.slopes = {
            "first": (self.first[::-1], self.slopes),
            "slopes": (self.first, 2 * self.slopes),
        }[part]

    monkeypatch.setattr(compiling.Compiled, "__init__", compile_wrongly)
    x, before, r = cp.Variable(2, bounds=[1, 9]), cp.Parameter(2), cp.Parameter()
    y = cp.Variable()
    models = [cp.Problem(cp.Minimize(x[0])), cp.Problem(cp.Minimize(0), [y == r * before[0]])]
    with pytest.raises(sl.InputError, match="stage 1: model could not be translated faithfully"):
        from_cvxpy(models, {before: x}, {r: DEMAND})


def test_a_callback_may_not_hide_a_state():
    x, before = cp.Variable(bounds=[1, 2]), cp.Parameter(value=1)
    twice = cp.CallbackParam(lambda: 2 * before.value, name="twice")
    models = [cp.Problem(cp.Minimize(x + extra)) for extra in (0, before, twice)]
    with pytest.raises(sl.InputError, match="stage 2: CallbackParam twice"):
        from_cvxpy(models, {before: x})
    assert before.value == 1


def test_regimes_may_read_different_states_and_a_state_may_be_a_bound():
    x, before, r = cp.Variable(bounds=[1, 3]), cp.Parameter(), cp.Parameter()
    y, free = cp.Variable(name="y", bounds=[0, before]), cp.Variable(name="y", bounds=[0, r])
    later = {"a": cp.Problem(cp.Maximize(y + before)), "b": cp.Problem(cp.Maximize(free + 1))}
    models, law = [cp.Problem(cp.Maximize(-x)), later], {r: sl.Scenarios([1, 3])}
    found = optimum(models, {before: x}, law, transitions=[[0.75, 0.25]])
    assert found == pytest.approx(-3 + 0.75 * 6 + 0.25 * 3)


def with_row(row):
    return [month(value=0), month(extra=lambda *leaves: [row(*leaves)])]


def other_month(shape=(), sense=cp.Minimize):
    return cp.Problem(sense(cp.sum(cp.Variable(shape, name="stock", bounds=[0, 1]))))


PLAIN = month(value=0)
BAD = {
    "models must be a list .* got one cvxpy.Problem": {"models": PLAIN},
    r"models\[1\] must be a cvxpy.Problem": {"models": [PLAIN, 3]},
    "stage 0 minimizes, and stage 1 maximizes": {
        "models": [PLAIN, other_month(sense=cp.Maximize)],
        "random": None,
    },
    "states must be a mapping, or a list with one for each of the 2": {"states": [LINK]},
    "'befor' is not a parameter or variable of any stage": {"states": {"befor": "stock"}},
    "'befor' is not a parameter or variable of stage 0": {"states": [{"befor": None}, LINK]},
    "stage 1: it reads before from 'stok', which stage 0 does not": {"states": {"before": "stok"}},
    "stage 0 does not hand on": {"states": {"stock": "stock"}},
    "another object; give its name": {"states": {"before": cp.Variable(name="stock")}},
    "must map before to a whole variable": {"states": {"before": cp.Variable(2)[0]}},
    r"shapes differ: \(\) here and \(2,\) in stage 0": {"models": [other_month(2), PLAIN]},
    "stage 1: its before is not the object": {
        "models": [PLAIN, month(value=0)],
        "states": {PLAIN.param_dict["before"]: "stock"},
    },
    "before is integer, and stock of the stage before is not": {
        "models": [PLAIN, cp.Problem(cp.Minimize(cp.Variable(name="before", integer=True)))],
        "random": None,
    },
    "stage 1: .*as a state, before counts as a variable": {
        "models": with_row(lambda before, regular, need: before * regular <= 9)
    },
    "stage 1: model must be linear": {"models": with_row(lambda b, regular, _: regular**2 <= 9)},
    "the state before has no value to start from": {"models": [month(), PLAIN]},
    "stage 0: the state before has no value": {"models": [month(cp.Variable, value=0), PLAIN]},
    "initial has 'start', and the states read here are: before": {"initial": {"start": 0}},
    "initial must map states": {"initial": [0]},
    "initial gives before twice": {"initial": {"before": 0, "stock": 1}},
    r"initial\['before'\] must have shape \(\)": {"initial": {"before": [0, 1]}},
    r"against what before declares \(nonneg\)": {
        "models": [month(cp.Variable, nonneg=True)] * 2,
        "initial": {"before": -1},
    },
    "stage 0: parameter demand has no value": {"models": [month(value=0, demand=None)] * 2},
    "stage 1: parameter demand needs a value": {
        "models": [PLAIN, month(demand=None)],
        "random": {},
    },
    r"random\[0\] may hold only numbers": {"random": [{"demand": DEMAND}] * 2},
    "'demnd' is not a parameter of any stage after the first": {"random": {"demnd": DEMAND}},
    "'demnd' is not a parameter of stage 1": {"random": [None, {"demnd": 3}]},
    r"write Scenarios\(outcomes\)": {"random": {"demand": [100, 300]}},
    "before is in both states and random": {"random": {"before": DEMAND}},
    "stage 1 has 2 regimes, so it needs `transitions`": {"random": {"a": {}, "b": {"demand": 1}}},
    r"regimes \['a'\] in models, and \['b'\] in random": {
        "models": [PLAIN, {"a": PLAIN}],
        "random": [None, {"b": {}}],
    },
    "the regime 'b', which no later stage has": {
        "models": [PLAIN, {"a": PLAIN}],
        "random": {"a": {}, "b": {}},
    },
    r"same variables; only 'a' has \['overtime', 'regular'\]": {
        "models": [PLAIN, {"a": PLAIN, "b": other_month()}]
    },
    "stage 1: its regimes must have the same number of rows": {
        "models": [PLAIN, dict(zip("ab", with_row(lambda b, r, n: r <= n), strict=True))]
    },
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused(message):
    good = {"models": [PLAIN] * 2, "states": LINK, "random": {"demand": DEMAND}}
    with pytest.raises(sl.InputError, match=message):
        from_cvxpy(**good | BAD[message])
