import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from two_stage_cases import network, vendor, vendor_gap

import stochlit as sl
from stochlit.twostage.sequential import method
from stochlit.twostage.sequential.looks import Looks
from stochlit.twostage.sequential.rule import closing_confidence, look_confidence

PAPER = sl.problems.shapiro_homem_de_mello()
NORMAL, SKEWED = stats.norm(100, 20), stats.lognorm(1, scale=50)


def test_the_looks_share_the_error_probability():
    assert 0.0499 < sum(1 - look_confidence(0.95, k) for k in range(1, 1000)) < 0.05


@pytest.mark.parametrize("last", [1, 2, 7])
def test_a_look_known_to_be_the_last_takes_what_is_left(last):
    spent = sum(1 - look_confidence(0.95, k) for k in range(1, last))
    assert spent + 1 - closing_confidence(0.95, last) == pytest.approx(0.05)


def test_no_look_follows_one_that_took_the_remaining_risk(monkeypatch):
    judge, lasts = Looks.judge, []

    def watched(self, *arguments, last):
        lasts.append(last)
        return judge(self, *arguments, last=last)

    monkeypatch.setattr(Looks, "judge", watched)
    monkeypatch.setattr(method, "LONGEST_LEAP", np.inf)
    result = sl.solve(PAPER, "sequential", rng=0, samples=20_000, rtol=1e-14, time_limit=600)
    assert lasts == [False, True] and result.history[-1].samples == 20_000


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("demand", [NORMAL, SKEWED])
def test_the_default_solve_meets_its_tolerance(demand, sign):
    result = sl.solve(vendor(demand, sign=sign), rng=0, sampling="plain", rtol=3e-4)
    assert (result.method, result.success, result.fun_kind) == ("sequential", True, "fresh")
    assert vendor_gap(demand, result.x[0]) <= result.certificate.gap <= 3e-4 * abs(result.fun)
    assert np.sign(result.fun) == sign and result.history[-1].gap == result.certificate.gap


def test_one_seed_gives_one_result_for_any_workers():
    def solved(workers):
        return sl.solve(PAPER, rng=1, rtol=2e-5, workers=workers).to_dict()

    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert solved(1) == solved(3) == solved(executor)


def test_certify_changes_the_report_and_not_the_decision():
    own, fresh = (sl.solve(PAPER, rng=0, certify=certify) for certify in (False, True))
    assert (own.certificate, own.fun_kind) == (None, "in-sample")
    assert np.array_equal(own.x, fresh.x)


def test_samples_is_the_largest_sample():
    result = sl.solve(PAPER, "sequential", rng=0, samples=300, rtol=1e-9)
    assert result.status == "stalled" and result.history[-1].samples == 300
    assert 1e-9 * result.fun < result.certificate.gap < 0.01 * result.fun


def press_ctrl_c(row):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_iter": 1}, "max_iter"),
        ({"callback": press_ctrl_c}, "interrupted"),
        ({"callback": lambda row: time.sleep(2), "time_limit": 2}, "time_limit"),
    ],
)
def test_a_stopped_run_keeps_its_last_look(options, status):
    result = sl.solve(vendor(NORMAL), rng=0, rtol=1e-12, **options)
    assert (result.status, result.nit) == (status, 1)
    assert np.array_equal(result.x, result.history[0].x)
    assert result.certificate.gap >= result.history[0].gap > 0


def test_an_objective_of_zero_still_converges():
    least = 100 + 3.5 * 20 * stats.norm.pdf(stats.norm.ppf(4 / 7))
    result = sl.solve(vendor(NORMAL, constant=-least), rng=0)
    assert result.success and abs(result.fun) < 4 * result.certificate.estimate.stderr


@pytest.mark.parametrize("demand", [stats.uniform(10, 20), stats.randint(10, 31)])
def test_constraints_that_only_extreme_scenarios_show(demand):
    result = sl.solve(network(2, 6, shortfall=None, demand=demand), rng=0, rtol=0.01)
    assert result.success and result.x.sum() == pytest.approx(6 * 30)


def test_problems_without_a_solution():
    paid = sl.TwoStageProblem([-1], [3, 0.5], [[1, -1]], [[1]], NORMAL)
    capped = sl.TwoStageProblem([1], [1], [[-1]], [[1]], NORMAL, bounds=(0, 120))
    assert [sl.solve(p, rng=0).status for p in (paid, capped)] == ["unbounded", "infeasible"]
    # No order covers every normal demand, although each sample has one that does.
    endless = sl.TwoStageProblem([1], [1], [[-1]], [[1]], NORMAL)
    result = sl.solve(endless, "sequential", rng=0, samples=5000)
    assert not result.success and result.fun == np.inf and result.certificate.gap is None
