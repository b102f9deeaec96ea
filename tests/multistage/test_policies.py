"""Calling, saving and simulating a policy."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from multistage_cases import air_conditioning, financial_planning, month, random_model, stated
from scipy import stats

import stochlit as sl

AIR = air_conditioning()


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["extensive", "nested", "sddp"]))
def test_a_saved_policy_makes_the_decisions_that_were_certified(tmp_path_factory, seed, method):
    model, file = random_model(seed, safe=True, stages=3), tmp_path_factory.mktemp("p") / "p.json"
    result = sl.solve(stated(model), method, rng=seed)
    result.policy.save(file)
    policy = sl.load(file)

    def cost(t, k, state):
        r, total = model.stages[t][k], 0.0
        for s in reversed(range(len(r.chances))):
            outcome = {key: getattr(r, key)[s] for key in "cWTh"} if t else None
            x = policy(t, state, outcome, regime=k)
            steps = enumerate(model.transitions[t][k] if t < 2 else [])
            later = sum(step * cost(t + 1, after, x) for after, step in steps if step)
            total += r.chances[s] * (r.c[s] @ x + model.discount * later)
        return total

    assert cost(0, 0, None) == pytest.approx(result.fun, abs=1e-9)
    assert sl.simulate(stated(model), policy).mean() == pytest.approx(result.fun, abs=1e-9)


@pytest.mark.parametrize("method", ["extensive", "sddp"])
def test_states_and_outcomes_come_in_any_form_and_need_not_be_on_the_tree(method):
    result = sl.solve(AIR, method)
    for state in (
        result,
        result.x,
        result.by_name(),
        {"stock": 100},
        pd.Series({"stock": 100}),
        100,
    ):
        for outcome in (300, [300], {"h": 300}, pd.Series({"h[0]": 300})):
            assert result.policy(1, state, outcome) == pytest.approx([200, 0, 0])
    last = result.policy.by_name(2, {"stock": 30}, 275)
    assert last == pytest.approx({"regular": 200, "overtime": 45, "stock": 0})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((3, 0, 100), "stage must be below 3"),
        ((0, [0, 0, 0]), "first stage's state"),
        ((1, None, 100), r"by name its \['stock'\]"),
        ((1, [1, 2], 100), "got 2 numbers"),
        ((1, {"stok": 1}, 100), "stok"),
        ((1, 0), "the 1 random numbers"),
        ((1, 0, {"demand": 1}), "has 'demand'"),
        ((1, 0, np.nan), "finite"),
        ((1, 0, 100, "wet"), "regime at stage 1 must be left out"),
        ((2, 100, -500), "no decision"),
    ],
)
def test_a_bad_call_names_its_cause(arguments, message):
    with pytest.raises(sl.InputError, match=message):
        sl.solve(AIR, "nested").policy(*arguments)


def test_an_outcome_cannot_fill_a_place_that_the_model_lacks():
    T = sl.Scenarios([[[-1.0, 0.0]], [[-2.0, 0.0]]])
    problem = sl.MultistageProblem([sl.Stage([1, 1], bounds=(1, 2)), sl.Stage([1], [[1]], [0], T)])
    policy = sl.solve(problem).policy
    assert policy(1, [1, 1], [-3, 0]) == pytest.approx([3])
    with pytest.raises(sl.InputError, match="fixes at 0"):
        policy(1, [1, 1], [-3, 1])


def test_a_result_keeps_its_policy_in_a_file_and_a_pickle_but_not_in_plain_json(tmp_path):
    result = sl.solve(
        problem := air_conditioning(stats.uniform(50, 250)), rng=0, samples=8, rtol=0.1
    )
    result.save(tmp_path / "r.json")
    for copy in (sl.load(tmp_path / "r.json"), pickle.loads(pickle.dumps(result))):
        assert copy.to_dict() == result.to_dict() and "policy" not in copy.to_dict()
        again, before = (sl.validate(problem, r, rng=1, samples=200) for r in (copy, result))
        assert again.to_dict() == before.to_dict()


@pytest.mark.parametrize("fault", ["basis", "starts", "column", "version"])
def test_a_damaged_policy_is_refused(tmp_path, fault):
    sl.solve(AIR, "nested").policy.save(file := tmp_path / "p.json")
    data = json.loads(file.read_text())
    rule, stage = data["policy"]["rules"][1], data["policy"]["stages"][1]
    arrays = {"basis": rule["bases"], "starts": rule["cuts"]["starts"], "column": stage["W"][1]}
    if fault == "version":
        data["version"] = 2
    else:
        arrays[fault]["$array"][2][-1] = 99
    file.write_text(json.dumps(data))
    with pytest.raises(sl.InputError, match=r"p\.json"):
        sl.load(file)


@pytest.mark.parametrize("method", ["extensive", "nested"])
def test_paths_are_listed_in_order_and_by_name(method):
    paths = sl.simulate(AIR, sl.solve(AIR, method))
    assert paths.costs == pytest.approx([40_000, 60_000, 55_000, 95_000])
    assert paths.by_name()["stock"] == pytest.approx(
        np.array([[100, 100, 0]] * 2 + [[100, 0, 0]] * 2)
    )
    assert paths.by_name("data")["h"][:, 1:, 0].tolist() == [
        [100, 100],
        [100, 300],
        [300, 100],
        [300, 300],
    ]
    assert paths.by_name("duals")["h"][2:, 2, 0] == pytest.approx([100, 300])
    assert paths.stage_costs.sum(axis=1) == pytest.approx(paths.costs)
    assert paths.to_frame()["overtime at 2"].tolist() == pytest.approx([0, 0, 0, 100])
    assert paths.only(paths.costs > 59_000).stage_costs.shape == (2, 3)


def test_a_fan_chart_has_the_weighted_median():
    skewed = air_conditioning(sl.Scenarios([100, 300], [0.2, 0.8]))
    paths = sl.simulate(skewed, sl.solve(skewed))
    ax = paths.fan("overtime")
    assert ax.lines[0].get_ydata() == pytest.approx([0, 0, 100]) and len(ax.collections) == 2
    with pytest.raises(sl.InputError, match=r"name must be one of .*stock"):
        paths.fan("stok")


def test_drawn_paths_follow_the_chain():
    regimes = {"calm": month(sl.Scenarios([80, 120])), "hot": month(300)}
    steps = [[0.8, 0.2], [0.4, 0.6]]
    problem = sl.MultistageProblem(
        [{"hot": month(100)}, regimes, regimes], transitions=steps, initial=[0, 0, 0]
    )
    result = sl.solve(problem)
    listed, drawn = (sl.simulate(problem, result, samples=n, rng=0) for n in ("all", 4000))
    hot = 0.4 * 0.2 + 0.6 * 0.6
    assert listed.weights @ (listed.regimes[:, 2] == "hot") == pytest.approx(hot)
    assert np.mean(drawn.regimes[:, 2] == "hot") == pytest.approx(hot, abs=4 * 0.5 / 4000**0.5)
    stratified = sl.evaluate(problem, result, samples=1600, sampling="lhs", rng=0)
    assert abs(stratified.value - result.fun) < 5 * stratified.stderr


def test_stages_with_other_variables_leave_gaps_in_a_series():
    problem = financial_planning()
    series = sl.simulate(problem, sl.solve(problem)).by_name("data")["T"]
    assert series.shape == (8, 4, 1, 2) and np.isnan(series[:, 0]).all()


def test_the_manuals_examples_run():
    page = Path(__file__).parents[2] / "book" / "reference" / "many_stages.md"
    names = {}
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S):
        exec(example, names)
    assert names["result"].fun == pytest.approx(62_500) and names["stocks"].shape == (4, 3)
    assert names["decision"] == pytest.approx([200, 80, 0])
