"""What is said of a policy: with sampled data, at a limit, and on other problems and paths."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from multistage_cases import air_conditioning, base_stock, month
from scipy import stats

import stochlit as sl
from stochlit.core.estimates import known

DEMAND = stats.norm(100, 20)
AIR = air_conditioning()


def day_cost(level):
    z = (level - 100) / 20
    return (level - 100) + 5 * 20 * (stats.norm.pdf(z) - z * stats.norm.sf(z))


def true_cost(result, days):
    state = {"level": 100}
    return sum(
        map(day_cost, [result.x[0], *(result.policy(t, state, 100)[0] for t in range(1, days))])
    )


def reservoirs(stages, count=3):
    """Too many paths to list, and states that do not meet."""
    rng, eye = np.random.default_rng(0), np.eye(count)
    W = np.block([[eye, eye, np.zeros((count, 2))], [np.zeros(count), -np.ones(count), -1, -1]])
    bounds = [(0, 80)] * count + [(0, 45)] * count + [(0, 30), (0, None)]
    c, T = (
        [0] * 2 * count + [1, 5],
        -np.eye(count + 1, len(bounds)) * (W[:, :1] + W[:, 1:count].sum(1)[:, None]),
    )
    rain = sl.RandomEntries(
        [("h", i) for i in range(count)], sl.Scenarios(rng.gamma(4, 6, (30, count)))
    )
    h = [30] * count + [-35 * count]
    later = sl.Stage(c, W, h, T, "<=", bounds=bounds, random=rain)
    return sl.MultistageProblem([sl.Stage(c, W, h, sense="<=", bounds=bounds)] + [later] * stages)


@pytest.mark.parametrize("seed", range(3))
def test_continuous_data_get_a_statistical_bound(seed):
    best = 3 * day_cost(DEMAND.ppf(0.8))
    result = sl.solve(base_stock(DEMAND, 4), rng=seed, rtol=0.05, confidence=0.999)
    proof, truth = result.certificate, true_cost(result, 3)
    assert result.success and result.fun_kind == "fresh" and "statistical" in proof.notes[-1]
    assert proof.objective[0] <= truth <= proof.objective[1]
    assert proof.details["bound"] <= best and truth - best <= proof.gap <= 0.05 * result.fun


@pytest.mark.parametrize(
    ("method", "options"), [("nested", {}), ("extensive", {}), ("sddp", {"replications": 0})]
)
def test_one_sampled_tree_gives_no_gap(method, options):
    result = sl.solve(base_stock(DEMAND, 3), method, rng=0, samples=10, confidence=0.999, **options)
    proof = result.certificate
    assert proof.gap is None and any("no bound for the true" in note for note in proof.notes)
    assert proof.objective[0] <= true_cost(result, 2) <= proof.objective[1]


def test_a_tolerance_that_paths_cannot_show_is_not_claimed():
    result = sl.solve(base_stock(DEMAND, 3), rng=0, samples=20, rtol=1e-6, replications=2)
    assert result.status == "stalled" and result.certificate.gap > 1e-6 * result.fun


def test_a_policy_that_can_fail_says_so():
    problem = air_conditioning(stats.expon(scale=50), overtime=0)
    result = sl.solve(problem, rng=0, samples=5)
    assert not result.success and result.fun == np.inf
    assert 0 < result.certificate.infeasible_probability < 0.1 and result.certificate.gap is None
    paths = sl.simulate(problem, result, rng=0)
    assert np.array_equal(np.isnan(paths.stage_costs[:, -1]), ~paths.feasible)


def test_a_run_that_is_cut_short_has_a_true_gap():
    problem = reservoirs(6)
    best = sl.solve(problem, rng=0)
    early = sl.solve(problem, rng=0, max_iter=1, confidence=0.999)
    loss = sl.compare(problem, early, best, rng=1, samples=2000)
    assert best.success and not best.certificate.exact and not best.certificate.notes
    assert early.status == "max_iter" and 0 < loss.interval[0] < early.certificate.gap
    assert early.details["bound"] < best.details["bound"] <= best.certificate.objective[1]


def test_workers_change_nothing():
    problem, common = reservoirs(4), {"rng": 3, "max_iter": 25, "rtol": 1e-6}
    alone = sl.solve(problem, "sddp", **common)
    with ProcessPoolExecutor(1, get_context("spawn")) as others:
        for workers in (3, others):
            assert sl.solve(problem, "sddp", workers=workers, **common).to_dict() == alone.to_dict()


def test_a_first_decision_is_followed_by_the_best_policy():
    # Without stock, a demand of 300 in month 1 takes 100 more of overtime.
    proof = sl.validate(AIR, {"regular": 100, "overtime": 0, "stock": 0})
    assert (proof.objective[0], proof.gap, proof.psi) == pytest.approx((67_500, 5000, 0))
    assert sl.compare(AIR, [100, 0, 0], sl.solve(AIR)).value == pytest.approx(5000)
    assert sl.validate(AIR, [90, 0, 0]).psi == pytest.approx(10)
    tight = air_conditioning(sl.Scenarios([100, 250]), overtime=0)
    assert sl.evaluate(tight, [100, 0, 0]).value == np.inf
    with pytest.raises(sl.InputError, match="cannot be followed"):
        sl.simulate(tight, [100, 0, 0])


@pytest.mark.parametrize("method", ["extensive", "nested"])
def test_a_policy_is_judged_against_the_other_problems_own_bound(method):
    calm = sl.solve(air_conditioning(sl.Scenarios([100])), method)
    proof = sl.validate(AIR, calm)
    assert (proof.objective[0], proof.gap) == pytest.approx((70_000, 7500))
    dearer = sl.Stage([110, 300, 50], [[1, 1, -1]], [sl.Scenarios([100])], [[0, 0, 1]])
    with pytest.raises(sl.InputError, match="stage 1 differs in its c"):
        sl.evaluate(sl.MultistageProblem([month(100), dearer, dearer], initial=[0, 0, 0]), calm)


def test_given_paths_are_followed_in_any_form():
    result, rows = sl.solve(AIR), [[100, 300], [300, 250]]
    frame = pd.DataFrame(rows, index=["1998", "1999"], columns=["February", "March"])
    for data in (rows, frame, np.reshape(rows, (2, 2, 1)), {1: [100, 300], 2: frame.March}):
        assert sl.simulate(AIR, result, data=data).costs == pytest.approx([60_000, 80_000])
    assert list(sl.simulate(AIR, result, data=frame).to_frame().index) == ["1998", "1999"]
    assert sl.evaluate(AIR, result, data=rows).stderr == pytest.approx(10_000)
    assert sl.evaluate(AIR, result, data=sl.Scenarios(rows, [0.75, 0.25])).value == pytest.approx(
        65_000
    )
    assert sl.compare(AIR, result, [100, 0, 0], data=rows).samples == 2
    with pytest.raises(sl.InputError, match="a row per path, with the 2 random numbers"):
        sl.evaluate(AIR, result, data=[[1, 2, 3]])


def test_the_labels_of_paths_and_of_stages_are_honoured():
    result, costs = sl.solve(AIR), pytest.approx([60_000, 80_000])
    first, second = pd.Series({"a": 100, "b": 300}), pd.Series({"b": 250, "a": 300})
    paths = sl.simulate(AIR, result, data={1: first, 2: second})
    assert paths.costs == costs
    for data in (paths.to_frame().iloc[:, ::-1], pd.DataFrame({2: second, 1: first}).sort_index()):
        assert sl.simulate(AIR, result, data=data).costs == costs
    with pytest.raises(sl.InputError, match="lacks"):
        sl.simulate(AIR, result, data={1: first, 2: second.rename({"a": "c"})})


@pytest.mark.parametrize("seed", range(3))
def test_a_listed_outcome_counts_however_rare_it_is(seed):
    problem = base_stock(sl.Scenarios([80, 120, 1e8], [0.5, 0.5 - 1e-6, 1e-6]), 4)
    result = sl.solve(problem)
    proof = sl.validate(problem, result, samples=1000, rng=seed, confidence=0.999)
    assert result.fun > 1200 and proof.objective[0] <= result.fun <= proof.objective[1] < 2000


def test_a_cost_far_below_the_bound_gives_no_gap():
    result = sl.solve(AIR, "nested")
    result.policy._bound = known(70_000)
    for samples in ("all", 4000):
        proof = sl.validate(AIR, result, samples=samples, rng=0)
        assert proof.gap is None and "bound" in proof.notes[-1]
