from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from two_stage_cases import network, random_case, vendor

import stochlit as sl
from stochlit.twostage.lshaped import warm_up

PAPER = sl.problems.shapiro_homem_de_mello()


def both(problem, **options):
    methods = ("l-shaped", "extensive")
    return [sl.solve(problem, method, rng=0, certify=False, **options) for method in methods]


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["h", "hT", "q", "W", "cqWTh"]),
    st.sampled_from([None, 1, 4]),
    st.sampled_from([None, 0.01, 1, 1e5]),
)
def test_agrees_with_the_extensive_form(seed, random, groups, distance):
    problem = random_case(seed, random, scenarios=12).problem
    x0 = distance and distance * np.random.default_rng(seed).normal(size=len(problem.c))
    ours = sl.solve(problem, "l-shaped", samples="all", rng=seed, groups=groups, x0=x0)
    theirs = sl.solve(problem, "extensive", samples="all")
    assert ours.status == theirs.status
    if theirs.success:
        assert ours.fun == pytest.approx(theirs.fun, rel=1e-6, abs=1e-6)
        assert ours.fun_kind == "exact" and 0 <= ours.certificate.gap < 1e-6 * (1 + abs(ours.fun))
        assert sl.evaluate(problem, ours.x, samples="all").value == pytest.approx(
            ours.fun, abs=1e-6
        )
        assert all(problem.sign * (row.bound - theirs.fun) < 1e-6 for row in ours.history)
    else:
        assert np.isnan(ours.x).all() and ours.certificate is None


@pytest.mark.parametrize(("cost", "size"), [(1e6, 1), (1e-6, 1), (1, 1e6), (1e6, 1e-3)])
@pytest.mark.parametrize("shortfall", [20, None])
def test_units_do_not_matter(cost, size, shortfall):
    plain = sl.solve(network(3, 4, shortfall), "extensive", samples=60, rng=0, certify=False)
    scaled = network(3, 4, shortfall, cost_unit=cost, size_unit=size)
    result = sl.solve(scaled, "l-shaped", samples=60, rng=0, certify=False)
    assert result.success and result.fun == pytest.approx(cost * size * plain.fun, rel=1e-6)


@pytest.mark.filterwarnings("ignore:x0 had no effect")
def test_a_huge_penalty_does_not_blur_the_optimum():
    options = {"samples": 60, "x0": np.zeros(3)}
    ours, theirs = both(network(3, 4, shortfall=1e8), **options)
    assert ours.success and ours.fun == pytest.approx(theirs.fun, rel=1e-6)


def test_a_distant_optimum_is_not_mistaken_for_none():
    problem = sl.TwoStageProblem([-1], [2], [[-1]], [[1]], sl.Scenarios([1e9, 2e9, 3e9]), "<=")
    result = sl.solve(problem, "l-shaped", x0=[1], rng=0)
    assert result.success and result.x[0] == pytest.approx(2e9)


def test_a_long_list_of_scenarios_is_made_block_by_block(monkeypatch):
    monkeypatch.setattr(warm_up, "MOST_HELD", 0)
    digits = [stats.randint(0, 10)] * 3 + [stats.randint(0, 30)]
    problem = sl.TwoStageProblem(np.ones(4), np.full(4, 4), np.eye(4), np.eye(4), digits, ">=")
    result = sl.solve(problem, rng=0)
    assert (result.method, result.details["scenarios"]) == ("l-shaped", 30_000)
    assert result.x == pytest.approx([7, 7, 7, 22])
    assert result.fun == pytest.approx(3 * (7 + 4 * 3 / 10) + 22 + 4 * 28 / 30)


def test_a_large_second_stage_gives_one_result_for_any_workers():
    def solved(workers):
        options = {"samples": 1500, "rng": 0, "certify": False, "workers": workers}
        return sl.solve(network(10, 20), "l-shaped", **options).to_dict()

    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        assert solved(1) == solved(2) == solved(executor)


def test_limits_and_callbacks():
    def run(**options):
        return sl.solve(PAPER, "l-shaped", samples=500, rng=0, **options)

    def ctrl_c(row):
        raise KeyboardInterrupt

    for status, result in [
        ("max_iter", run(max_iter=2)),
        ("time_limit", run(time_limit=0)),
        ("interrupted", run(callback=ctrl_c)),
    ]:
        assert result.status == status and not result.success
        assert np.isnan(result.x).all() or not PAPER.region.violation(result.x)
    assert run(max_iter=2).nit == 2 and run(rtol=0.1).nit < run().nit


@pytest.mark.parametrize("kind", ["integrality", "y_integrality"])
def test_integers_are_refused(kind):
    problem = vendor(sl.Scenarios([1.5, 2.5]), **{kind: 1})
    with pytest.raises(sl.InputError, match="integer variables"):
        sl.solve(problem, "l-shaped")
    assert sl.solve(problem).method == "extensive"


@pytest.mark.parametrize(
    ("options", "message"),
    [({"groups": 0}, "groups"), ({"x0": [1]}, "x0"), ({"sampling": "halton"}, "sampling")],
)
def test_bad_options(options, message):
    with pytest.raises(sl.InputError, match=message):
        sl.solve(PAPER, "l-shaped", **options)


def test_auto_never_lists_too_many_scenarios():
    digits = [stats.randint(0, 10)] * 70
    problem = sl.TwoStageProblem([1], np.ones(70), np.eye(70), np.ones((70, 1)), digits, ">=")
    with pytest.raises(sl.InputError, match=r"10\^70 scenarios"):
        sl.solve(problem, samples="all")
    assert sl.solve(problem, rng=0, max_iter=0, certify=False).method == "sequential"
    assert sl.solve(problem, rng=0, samples=20, certify=False).details["scenarios"] == 20
