import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from two_stage_cases import least_cost, random_case, vendor, vendor_gap

import stochlit as sl
from stochlit.twostage.certificate.gap import upper_limit

NORMAL, SKEWED = stats.norm(100, 20), stats.lognorm(1, scale=50)


@pytest.mark.parametrize("law", [stats.norm(), stats.expon(), stats.lognorm(0.5)])
def test_the_limit_covers_skewed_means(law):
    samples = law.rvs((2000, 10), random_state=0)
    covered = sum(upper_limit(sample, 0.95) >= law.mean() for sample in samples)
    assert covered >= stats.binom.ppf(0.001, 2000, 0.95)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from(["h", "cqWTh"]))
def test_the_gap_is_exact_when_the_scenarios_are_listed(seed, random):
    case = random_case(seed, random, scenarios=5, complete=True)
    least, x = least_cost(case), np.zeros(case.c.shape[1])
    certificate = sl.validate(case.problem, x, rng=0)
    if np.isfinite(least):
        expected = case.sign * certificate.estimate.value - least
        assert certificate.exact and certificate.gap == pytest.approx(expected, abs=1e-5)
    else:
        assert certificate.gap is None and "No gap bound" in certificate.notes[-1]


def test_an_exact_gap_by_decomposition():
    demand = stats.randint(0, 1000)
    certificate = sl.validate(vendor(demand, sign=-1), [100])
    costs = [
        np.mean(x + np.maximum(3 * (np.arange(1000) - x), (x - np.arange(1000)) / 2))
        for x in range(1000)
    ]
    assert certificate.gap == pytest.approx(costs[100] - min(costs))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("sampling", ["plain", "antithetic", "lhs", "sobol"])
def test_the_bound_is_close_above_the_true_gap(sign, sampling):
    options = {"rng": 0, "samples": 20_000, "sampling": sampling, "confidence": 0.999}
    problem = vendor(NORMAL, sign=sign, constant=1000)
    assert 1 <= sl.validate(problem, [80], **options).gap / vendor_gap(NORMAL, 80) < 1.3


def test_coverage_with_few_skewed_draws():
    problem, truth = vendor(SKEWED), vendor_gap(SKEWED, 200)
    certificates = [sl.validate(problem, [200], rng=seed, samples=100) for seed in range(40)]
    assert sum(c.gap >= truth for c in certificates) >= stats.binom.ppf(0.001, 40, 0.95)
    assert all("can miss events" in c.notes[-1] for c in certificates)


def test_samples_is_the_total_number_of_draws():
    seen = set()

    def demand(rng, n):
        draws = rng.normal(100, 20, n)
        seen.update(draws)
        return draws

    problem = vendor(demand)
    certificate = sl.validate(problem, [90], rng=0, samples=20_000)
    assert certificate.estimate == sl.evaluate(problem, [90], rng=0, samples=20_000)
    assert certificate.details["batches"] * certificate.details["batch_size"] == 20_000
    assert len(seen) < 20_000 + 400  # the rest are trial draws that tune the oracle


def test_a_rare_event_that_the_batches_miss_widens_the_bound():
    def demand(rng, n):
        return np.where(rng.random(n) < 5e-5, 1000, rng.uniform(0, 100, n))

    problem, truth = vendor(demand, shortage=1e6), 900 * (5e-5 * 1e6 - 1.5)
    certificates = [sl.validate(problem, [100], rng=seed) for seed in range(20)]
    assert any("widened" in note for c in certificates for note in c.notes)
    assert sum(c.gap >= truth for c in certificates) >= 14  # the batches alone see it 2 times in 5


def test_integer_variables():
    trucks = {"c": [4], "q": [7], "W": [[10]], "T": [[10]], "sense": ">="}
    trucks |= {"integrality": 1, "y_integrality": 1}
    listed = sl.TwoStageProblem(**trucks, h=sl.Scenarios([12, 25]), constant=100)
    assert sl.validate(listed, [1]).gap == pytest.approx(3)
    # With demand uniform up to 40, no trucks cost 17.5 and two cost 13.25, which is the least.
    sampled = sl.TwoStageProblem(**trucks, h=stats.uniform(0, 40))
    assert 4.25 <= sl.validate(sampled, [0], rng=0, confidence=0.999).gap < 5.5


@pytest.mark.parametrize(
    ("problem", "x", "options", "reason"),
    [
        (vendor(NORMAL), [-1], {}, "feasible x"),
        (sl.TwoStageProblem([1], [1], [[-1]], [[1]], NORMAL), [100], {}, "feasible x"),
        (sl.TwoStageProblem([-1], [3, 0.5], [[1, -1]], [[1]], NORMAL), [100], {}, "no lower bound"),
        (vendor(NORMAL), [100], {"samples": 1}, "too few draws"),
        (vendor(NORMAL), [100], {"time_limit": 0}, "time ran out"),
    ],
)
def test_no_bound_comes_with_a_reason(problem, x, options, reason):
    certificate = sl.validate(problem, x, rng=0, **options)
    assert certificate.gap is None and reason in certificate.notes[-1]


def test_options():
    assert sl.validate(vendor(NORMAL), [100], rng=0, gap=False).gap is None
    assert sl.validate(vendor(NORMAL), [100], rng=0, batches=4).details["batches"] == 4
    with pytest.raises(sl.InputError, match="batches"):
        sl.validate(vendor(NORMAL), [100], batches=1)
