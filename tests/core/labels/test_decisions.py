import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl
from stochlit.twostage.lshaped.method import l_shaped

NAMES, COSTS = ["buy[0,0]", "buy[0,1]", "rent", "hire[0]"], np.array([1.0, 1.5, 2.0, 2.5])
LIMITS = {"bounds": (0, 5), "names": NAMES}
TWO_STAGE = sl.TwoStageProblem(
    COSTS, [9], [[1]], [[1, 2, 3, 1]], sl.Scenarios([4, 12, 30]), ">=", **LIMITS
)
EXPECTATION = sl.ExpectationProblem(
    objective=sl.CVaR(
        lambda x, xi: (COSTS @ x - xi) ** 2,
        0.5,
        jac=lambda x, xi: 2 * (COSTS @ x - xi)[:, None] * COSTS,
    ),
    sample=sl.Scenarios([4, 12, 30]),
    x0=np.ones(4),
    **LIMITS,
)
PROBABILITY = sl.ProbabilityProblem(stats.norm(10, 5), [COSTS], **LIMITS)
PROBLEMS = [TWO_STAGE, sl.mean_cvar(TWO_STAGE, 0.5, 0.5), EXPECTATION, PROBABILITY]


def forms(x, order):
    series = pd.Series(x, NAMES).iloc[list(order)]
    result = sl.Result(x=series.to_numpy(), names=tuple(series.index), **ENDING)
    grouped = sl.Result(x=x, names=tuple(NAMES), **ENDING).by_name()
    return [series, series.astype("Float64"), dict(series), result, grouped, pd.Series(x)]


ENDING = {"fun": 0.0, "status": "converged", "message": "", "method": ""}
X = np.array([0.5, 1.0, 2.0, 4.0])


@pytest.mark.parametrize("problem", PROBLEMS)
@settings(max_examples=4)
@given(st.permutations(range(4)))
def test_every_form_has_the_arrays_value(problem, order):
    expected = sl.evaluate(problem, X).value
    assert sl.evaluate(problem, X[::-1]).value != pytest.approx(expected)
    assert [sl.evaluate(problem, x).value for x in forms(X, order)] == [expected] * 6


@pytest.mark.parametrize(
    "question",
    [
        lambda x: sl.validate(TWO_STAGE, x).gap,
        lambda x: sl.validate(EXPECTATION, x, rng=0, samples=500).objective,
        lambda x: sl.evpi(TWO_STAGE, x).value,
        lambda x: sl.vss(TWO_STAGE, x).value,
        lambda x: sl.check_gradients(EXPECTATION, x),
        lambda x: l_shaped(TWO_STAGE, x0=x, max_iter=1, rng=0).history[0].fun,
        lambda x: sl.solve(EXPECTATION, "sqp", x0=x, max_iter=1, rng=0, certify=False).fun,
        lambda x: PROBABILITY.limits(x).tolist(),
    ],
)
def test_wherever_a_decision_is_taken(question):
    assert [question(x) for x in forms(X, [2, 0, 3, 1])[2:5]] == [question(X)] * 3


def test_results_pass_between_a_problem_and_its_risk_averse_version():
    neutral = sl.TwoStageProblem([1], [3], [[1]], [[1]], sl.Scenarios([1, 2, 4, 8]), ">=")
    averse = sl.mean_cvar(neutral, 1, 0.75)
    careful, bold = sl.solve(averse), sl.solve(neutral)
    assert (careful.x[0], bold.x[0]) == pytest.approx((8, 4))
    assert sl.evaluate(neutral, careful).value == pytest.approx(8)
    assert sl.evaluate(neutral, careful.by_name()).value == pytest.approx(8)
    assert sl.evaluate(averse, bold).value == pytest.approx(16)
    assert sl.evaluate(averse, bold.by_name()).value == pytest.approx(16)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ({"buy": [[1, 1]], "rent": 1}, r"lacks \['hire\[0\]'\]"),
        ({"buy": [[1], [1]], "rent": 1, "hire": [1]}, "unknown"),
        ({"buy": [[1, 1]], "rent": 1, "hire": [1], "sell": 1}, "unknown"),
        ({"buy": [[1, 1]], "buy[0,0]": 2, "rent": 1, "hire": [1]}, "repeated"),
        (pd.Series(X, [3, 2, 1, 0]), "unknown"),
        (pd.Series([1, pd.NA, 1, 1], NAMES), r"x\['buy\[0,1\]'\]"),
        (np.ma.masked_less(X, 1), "masked"),
        (sl.Result(x=X * np.nan, **ENDING | {"status": "infeasible"}), "Result that is infeasible"),
        ([1, 2], "length 4"),
    ],
)
@pytest.mark.parametrize("problem", PROBLEMS)
def test_refusals(problem, x, message):
    with pytest.raises(sl.InputError, match=message):
        sl.evaluate(problem, x)


def test_labels_need_a_problem_with_names():
    with pytest.raises(sl.InputError, match="has no names"):
        sl.evaluate(sl.ProbabilityProblem(stats.norm(), [[1, 2]]), {"a": 1, "b": 2})


TENS = sl.Scenarios(np.arange(1, 11) * 10.0)


def shortage(level):
    neutral = sl.TwoStageProblem([1], [3], [[1]], [[1]], TENS, ">=", bounds=(0, 10), constant=5)
    return sl.mean_cvar(neutral, 1, level)


def smooth_shortage(level):
    loss = sl.CVaR(lambda x, xi: 5 + x[0] + 3 * (xi - x[0]), level)
    return sl.ExpectationProblem(objective=loss, sample=TENS, x0=[5], bounds=(0, 10))


@pytest.mark.parametrize("build", [shortage, smooth_shortage])
def test_a_result_leaves_its_helper_behind_on_another_problem(build):
    own, other = build(0.15), build(0.9)
    result = sl.solve(own, rng=0)
    assert sl.evaluate(other, result).value == pytest.approx(285, rel=1e-4)
    assert sl.evaluate(other, result.x).value > 500
    assert sl.evaluate(own, result).value == pytest.approx(result.fun, rel=1e-4)
    assert own.point(result).tolist() == result.x.tolist()


def test_a_result_from_a_sample_keeps_its_helper_on_its_own_problem():
    problem = shortage(0.5)
    result = sl.solve(problem, "extensive", samples=1, rng=0)
    assert problem.point(result.x[:1])[1] != result.x[1] == problem.point(result)[1]
