from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from two_stage_cases import least_cost, random_case

import stochlit as sl


def solve(problem, rng=0, **options):
    return sl.solve(problem, "generalized", rng=rng, **{"certify": False} | options)


def vendor_excess(x, scale=1.0):
    def cost(order):
        z = (order - 100) / 20
        return 300 - 2 * order + 70 * (z * stats.norm.cdf(z) + stats.norm.pdf(z))

    return cost(x[0] / scale) / cost(stats.norm(100, 20).ppf(4 / 7)) - 1


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(["h", "hT", "hq", "cqWTh", "hc", ""]), st.booleans())
def test_agrees_with_cvxpy_on_degenerate_problems(seed, random, tender):
    case = random_case(seed, random, scenarios=8)
    form = "tender" if tender and "T" not in random else "plain"
    result, least = solve(case.problem, seed, form=form), least_cost(case)
    if np.isinf(least):
        assert result.status == ("infeasible" if least > 0 else "unbounded")
        assert np.isnan(result.x).all()
        return
    assert result.success and not case.problem.region.violation(result.x)
    assert result.fun == pytest.approx(sl.evaluate(case.problem, result.x).value, abs=1e-6)
    assert case.sign * result.fun == pytest.approx(least, rel=1e-3, abs=1e-5)
    assert case.sign * result.fun - result.details["sample_gap"] <= least + 1e-5


@pytest.mark.parametrize(("scale", "price"), [(1e-4, 1e6), (1, 1), (1e6, 1e-9)])
@pytest.mark.parametrize("x0", [None, [0]])
def test_units_do_not_matter(scale, price, x0):
    problem = sl.problems.newsvendor(100 * scale, 20 * scale, price, 3 * price, 0.5 * price)
    result = solve(problem, x0=x0)
    assert result.success and vendor_excess(result.x, scale) < 1e-3


@pytest.mark.parametrize("form", ["plain", "tender"])
def test_the_1998_problem(form):
    problem = sl.problems.shapiro_homem_de_mello()
    result = solve(problem, form=form)
    value = sl.evaluate(problem, result.x, rng=0, samples=2**15, sampling="sobol").value
    assert result.success and value == pytest.approx(15.1555, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"precision": "schedule"},
        {"precision": "adaptive", "growth": 1},
        {"pricing": "random"},
        {"common": False},
        {"max_points": 6},
    ],
)
def test_every_variant_converges(options):
    result = solve(sl.problems.newsvendor(), **options)
    assert result.success and vendor_excess(result.x) < 2e-3


def test_the_papers_algorithm_needs_no_bound():
    options = {"bound": False, "precision": "adaptive", "samples": 5000, "max_iter": 50}
    result = solve(sl.problems.farmer(), x0=[0, 0, 0], **options)
    assert result.status == "max_iter"
    assert sl.evaluate(sl.problems.farmer(), result.x).value == pytest.approx(-108_390, rel=5e-3)


def test_the_schedule_adds_one_draw_per_period():
    options = {"precision": "schedule", "growth": 1, "period": 2, "initial_samples": 7}
    result = solve(sl.problems.newsvendor(), bound=False, max_iter=6, **options)
    assert [row.samples for row in result.history] == [7, 7, 8, 8, 9, 9]


def test_dependent_rows_that_touch_only_a_corner_of_the_box():
    problem = sl.TwoStageProblem(
        c=[1, 1, 1],
        q=[3, 0.5],
        W=[[1, -1]],
        T=[[0, 0, 1]],
        h=stats.norm(100, 20),
        A_eq=[[1, 1, 0], [2, 2, 0]],
        b_eq=[2, 4],
        bounds=[(0, 1), (0, 1), (0, None)],
    )
    result = solve(problem, form="plain")
    assert result.x[:2] == pytest.approx([1, 1]) and vendor_excess(result.x[2:]) < 1e-3


@pytest.mark.parametrize(("seed", "share"), [(4, 0), (10, 0), (4, 1e-3)])
def test_a_least_cost_at_or_near_zero(seed, share):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 7)
    data = {
        "c": rng.uniform(0.5, 2, n),
        "q": rng.uniform(1, 5, 6),
        "W": np.c_[np.eye(3), -np.eye(3)],
        "T": rng.uniform(0, 2, (3, n)),
        "h": sl.Scenarios(rng.gamma(4, 10, (10, 3))),
    }
    least = sl.solve(sl.TwoStageProblem(**data), "extensive").fun
    # A refund that comes through a fixed variable, since a constant does not count towards rtol.
    data |= {"q": np.r_[data["q"], (share - 1) * least], "W": np.c_[data["W"], np.zeros(3)]}
    problem = sl.TwoStageProblem(**data, y_bounds=[(0, None)] * 6 + [(1, 1)])
    result = solve(problem, seed)
    cost = sl.evaluate(problem, result.x).value
    assert result.success and cost == pytest.approx(share * least, rel=1e-3, abs=1e-9 * least)


def test_warns_when_too_many_scenarios_are_left_untried():
    result = solve(sl.problems.power_plants(sl.Scenarios(np.linspace(3, 7, 200_000))))
    assert result.success and "not complete" in result.message


def test_a_rare_scenario_induces_its_constraint():
    loads = np.r_[np.linspace(3, 5, 4999), 7]
    chances = np.r_[np.full(4999, (1 - 1e-9) / 4999), 1e-9]
    result = solve(sl.problems.power_plants(sl.Scenarios(loads, chances)))
    assert result.success and result.x.sum() == pytest.approx(12)
    assert "not complete" not in result.message


def test_continuous_data_leave_a_reported_risk():
    problem = sl.problems.power_plants(stats.uniform(3, 4))
    result = solve(problem, samples=50, certify=True)
    risk, certificate = (12 - result.x.sum()) / 4, result.certificate
    tolerance = 4 * np.sqrt(risk / certificate.estimate.samples)
    assert certificate.infeasible_probability == pytest.approx(risk, abs=tolerance)
    assert "not complete" in result.message


def test_fun_comes_from_fresh_draws():
    result = solve(sl.problems.newsvendor(), samples=5, certify=True)
    assert result.fun_kind == "fresh" and result.details["samples"] == 5
    truth = (1 + vendor_excess(result.x)) * 127.4756
    assert abs(result.fun - truth) < 4 * result.certificate.estimate.stderr + 0.01


def test_workers_do_not_change_the_result():
    problem = sl.problems.newsvendor()
    with ProcessPoolExecutor(1, get_context("spawn")) as processes:
        runs = [solve(problem, samples=40_000, workers=w) for w in (1, 2, processes)]
    assert len({(run.x[0], run.fun, run.nfev) for run in runs}) == 1


def test_limits_return_a_feasible_point():
    def interrupt(row):
        raise KeyboardInterrupt

    problem = sl.problems.shapiro_homem_de_mello()
    limits = [("max_iter", {"max_iter": k}) for k in (0, 2)]
    for status, options in [*limits, ("interrupted", {"callback": interrupt})]:
        result = solve(problem, x0=np.ones(10), **options)
        assert result.status == status and np.isfinite([*result.x, result.fun]).all()
        assert not problem.region.violation(result.x)
    assert solve(problem, time_limit=0).status == "time_limit"


@pytest.mark.parametrize(
    "options",
    [
        {"form": "tender"},
        {"form": "inner"},
        {"precision": "high"},
        {"pricing": None},
        {"growth": 0.5},
        {"period": 0},
        {"common": "no"},
        {"initial_samples": 1},
        {"max_points": 2},
        {"x0": [1, 2]},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(sl.InputError, match=next(iter(options))):
        solve(sl.problems.farmer(), **options)


def test_integer_variables_are_refused():
    problem = sl.TwoStageProblem(c=[1], q=[3], W=[[1]], T=[[1]], h=[1], integrality=1)
    with pytest.raises(sl.InputError, match="integer"):
        solve(problem)
