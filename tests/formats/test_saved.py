"""A saved result comes back whole, and so does the first release's JSON."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from outcome_cases import DEMAND, vendor
from scipy import stats

import stochlit as sl

RELEASED = Path(__file__).parents[1] / "released" / "25bb21a"
PROBLEMS = {
    "history": lambda: vendor(sl.History(DEMAND.rvs(30, random_state=0)), names=["=Ω"]),
    "infeasible": lambda: vendor(stats.norm(100, 40)),
    "unbounded": lambda: sl.TwoStageProblem([-1], [1], [[1]], [[0]], [1]),
    "chance": lambda: sl.ChanceProblem([1, 2], 0.9, stats.norm([0, 0]), np.eye(2)),
    "smooth": lambda: sl.ExpectationProblem(
        objective=sl.CVaR(lambda x, xi: (x[0] - xi) ** 2, 0.5),
        equality=sl.Deterministic(lambda x: x[0] - x[1]),
        sample=sl.Scenarios([1, 2, 6]),
        x0=[0, 0],
    ),
}


def assert_same(one, other):
    if dataclasses.is_dataclass(one):
        assert type(one) is type(other)
        assert_same(vars(one), vars(other))
    elif isinstance(one, dict | list | tuple):
        assert type(one) is type(other) and len(one) == len(other)
        for key in one if isinstance(one, dict) else range(len(one)):
            assert_same(one[key], other[key])
    else:
        assert isinstance(one, np.ndarray) == isinstance(other, np.ndarray)
        np.testing.assert_equal(one, other)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_result_comes_back_whole(name, tmp_path):
    result = sl.solve(PROBLEMS[name](), rng=0)
    result.details["odd"] = {("a", 1): np.empty((0, 2)), "$number": [-np.inf, np.arange(2)]}
    result.save(tmp_path / "plan.json")
    json.loads((tmp_path / "plan.json").read_text(), parse_constant=pytest.fail)
    assert_same(result, loaded := sl.load(tmp_path / "plan.json"))
    assert str(loaded) == str(result)


def contains(new, old):
    if isinstance(old, dict):
        return all(contains(new[key], value) for key, value in old.items())
    return new == old


@pytest.mark.parametrize("name", ["columns", "consistent", "farmer", "newsvendor", "simulation"])
def test_the_first_release_opens(name):
    result = sl.load(RELEASED / f"{name}.json")
    assert contains(result.to_dict(), json.loads((RELEASED / f"{name}.json").read_text()))
    assert result.to_frame()["value"].tolist() == result.x.tolist() and "converged" in str(result)


def test_a_loaded_result_is_still_judged_on_held_out_rows(tmp_path):
    result = sl.solve(PROBLEMS["history"]())
    result.save(tmp_path / "plan.json")
    problem = PROBLEMS["history"]()
    assert sl.evaluate(problem, sl.load(tmp_path / "plan.json")).value == result.fun
    assert sl.evaluate(problem, result.to_frame()).samples == 30


def test_a_failed_save_leaves_the_old_file(tmp_path):
    (path := tmp_path / "plan.json").write_text("old")
    result = sl.solve(sl.problems.farmer())
    result.details["odd"] = object()
    with pytest.raises(sl.InputError, match="cannot be saved"):
        result.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"x": [1], "sta', "not JSON"),
        ("[1, 2]", 'no "x"'),
        ('{"format": "stochlit result", "version": 4}', "newer"),
        ('{"x": ["a"], "status": "converged"}', "not a number"),
        ('{"x": [1], "status": "converged"}', "fun"),
    ],
)
def test_other_files_are_refused(text, cause, tmp_path):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(sl.InputError, match=cause):
        sl.load(tmp_path / "plan.json")
