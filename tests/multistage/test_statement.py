"""Stages, labels and transitions as users write them, and as they should not."""

import numpy as np
import pandas as pd
import pytest
from multistage_cases import air_conditioning, month
from scipy import sparse, stats

import stochlit as sl

DEMAND, START = sl.Scenarios([100, 300]), {"initial": [0, 0, 0]}
REGIMES = {"low": month(100), "high": month(300)}
STEPS = {"low": {"low": 0.9, "high": 0.1}, "high": {"high": 0.7, "low": 0.3}}


def test_labels_match_across_stages_in_any_order():
    def labelled(demand, order):
        c = pd.Series({"regular": 100, "overtime": 300, "stock": 50})[order]
        W = pd.DataFrame({"stock": [-1], "regular": [1], "overtime": [1]}, ["balance"])
        T = pd.DataFrame({"stock": [1]}, ["balance"])
        limits = {"stock": (0, 100), "regular": (0, 200), "overtime": (0, None)}
        return sl.Stage(c, W, {"balance": demand}, T, bounds=limits)

    names = ["regular", "overtime", "stock"]
    stages = [labelled(100, names), labelled(DEMAND, names[::-1]), labelled(DEMAND, names)]
    result = sl.solve(problem := sl.MultistageProblem(stages, initial={"stock": 0}))
    assert result.fun == pytest.approx(62_500)
    assert result.policy.by_name(1, result, {"balance": 100})["stock"] == pytest.approx(100)
    assert list(sl.simulate(problem, result).by_name("duals")) == ["balance"]


@pytest.mark.parametrize(
    "transitions",
    [
        STEPS,
        pd.DataFrame(STEPS).T.iloc[::-1, ::-1],
        [[0.9, 0.1], [0.3, 0.7]],
        sparse.csr_array([[0.9, 0.1], [0.3, 0.7]]),
        [[0.3, 0.7], np.array([[0.9, 0.1], [0.3, 0.7]])],
        [pd.Series(STEPS["high"]), STEPS],
    ],
)
def test_transitions_in_any_form(transitions):
    stages = [{"high": month(100)}, REGIMES, REGIMES]
    problem = sl.MultistageProblem(stages, transitions=transitions, **START)
    assert sl.simulate(problem, sl.solve(problem)).weights == pytest.approx(
        [0.27, 0.03, 0.21, 0.49]
    )


def test_discount_sense_and_constant():
    sell = sl.Stage([1], [[1]], [sl.Scenarios([2, 4])], sense="<=")
    problem = sl.MultistageProblem(
        [sl.Stage([1], bounds=(0, 1)), sell, sell], 0.5, True, constant=7
    )
    for method in ("extensive", "nested", "sddp"):
        result = sl.solve(problem, method)
        assert result.fun == result.details["bound"] == pytest.approx(7 + 1 + 3 / 2 + 3 / 4)
        assert sl.simulate(problem, result).by_name("duals")["h"][:, 1:] == pytest.approx(1)


def test_the_initial_state_needs_only_what_is_used():
    problem = sl.MultistageProblem([month(100)], initial={"stock": 30})
    assert sl.solve(problem).x == pytest.approx([70, 0, 0])


def test_one_stage_is_a_linear_program():
    problem = sl.MultistageProblem([sl.Stage([1, 2], [[1, 1]], [3])])
    assert [sl.solve(problem, m).fun for m in ("extensive", "nested", "sddp")] == [3, 3, 3]


def problem_of(*stages, **more):
    return lambda: sl.MultistageProblem(list(stages), **more)


FIRST = sl.Stage([1, 1], names=["a", "b"])
BAD = {
    "stages must be a list": lambda: sl.MultistageProblem(FIRST),
    r"stages\[1\] must be a Stage": problem_of(FIRST, "month"),
    "needs both W and h": lambda: sl.Stage([1], [[1]]),
    "needs `initial`": problem_of(month(100)),
    "initial is for the T": problem_of(FIRST, initial=[0]),
    "initial must be a vector of length 3": problem_of(month(100), initial=[0]),
    "cannot have random data": problem_of(month(DEMAND), **START),
    "each of the 2 variables of stage 0": problem_of(FIRST, month(1)),
    r"\['z'\], which stage 0 lacks": problem_of(
        FIRST, sl.Stage([1], [[1]], [1], pd.DataFrame({"z": [1]}))
    ),
    "has a History": problem_of(month(1), month(sl.History([1, 2, 3])), **START),
    "needs `transitions`": problem_of(month(1), REGIMES, **START),
    "transitions needs regimes": problem_of(FIRST, transitions=[[1]]),
    "Name that one's": problem_of(month(1), REGIMES, transitions=STEPS, **START),
    "that sum to 1": problem_of(month(1), REGIMES, transitions=[0.5, 0.6], **START),
    r"leads to \['mid'\]": problem_of(month(1), REGIMES, transitions={"mid": 1}, **START),
    "must have one regime": problem_of(REGIMES, transitions=STEPS, **START),
    "the same numbers of variables": problem_of(
        month(1), [month(1), FIRST], transitions=[0.5, 0.5], **START
    ),
    "discount must be": problem_of(FIRST, discount=0),
    "would list a tree": lambda: sl.solve(air_conditioning(months=40), "extensive"),
    "needs a finite distribution": lambda: sl.solve(
        air_conditioning(stats.norm()), "nested", samples="all"
    ),
    "replications must be 0": lambda: sl.solve(air_conditioning(), "sddp", replications=1),
    "no report for many stages": lambda: sl.write_report(air_conditioning(), None, "unused.html"),
    "TwoStageProblem": lambda: sl.evpi(air_conditioning()),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_its_cause(message):
    with pytest.raises(sl.InputError, match=message):
        BAD[message]()
