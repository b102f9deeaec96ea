import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl
from stochlit.core.estimates import Moments, average
from stochlit.core.random_data.reading import as_random
from stochlit.core.random_data.repeats import merge_repeats
from stochlit.core.random_data.vectors import Normal
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.core.sampling import SCHEMES, Sample, streams


@given(st.integers(0, 1000), st.integers(1, 49))
def test_merged_moments_are_those_of_the_whole(seed, cut):
    data = np.random.default_rng(seed).normal(1e6, 1, (50, 3))
    merged = Moments.of(data[:cut]) + Moments.of(data[cut:])
    np.testing.assert_allclose(merged.mean, data.mean(axis=0))
    np.testing.assert_allclose(merged.covariance, np.cov(data.T) / 50, atol=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_standard_errors_are_valid(scheme):
    law, runs = as_random("xi", [stats.uniform(), stats.uniform()]), 200
    samples = (Sample(law, 500, rng, scheme, block_size=128) for rng in streams(1, runs))
    found = [average(lambda xi: xi.prod(axis=1), sample).estimate() for sample in samples]
    covered = np.mean([e.interval[0] <= 0.25 <= e.interval[1] for e in found])
    assert abs(covered - 0.95) <= 3.5 * np.sqrt(0.95 * 0.05 / runs)


def test_listing_all_outcomes_is_exact():
    law = as_random(
        "xi", [stats.binom(5, 0.3), 2, stats.rv_discrete(values=([0.5, 4], [0.5, 0.5]))(loc=1)]
    )
    estimate = average(lambda xi: xi.prod(axis=1), Sample(law, "all", block_size=5)).estimate()
    assert estimate.value == pytest.approx(1.5 * 2 * 3.25) and estimate.stderr == 0


@pytest.mark.parametrize(
    "law", [stats.dirichlet([1, 2, 3]), stats.multivariate_t([0, 0, 0]), stats.gamma([1, 2, 3])]
)
@pytest.mark.parametrize("n", [1, 3])
def test_scipy_vectors_keep_their_shape(law, n):
    assert as_random("xi", law).draw(np.random.default_rng(0), n).shape == (n, 3)


def test_bad_distributions():
    with pytest.raises(sl.InputError, match="sum to 1"):
        sl.Scenarios([1, 2], [0.5, 0.6])
    with pytest.raises(sl.InputError, match="positive semidefinite"):
        Normal([0, 0], [[1, 2], [2, 1]])
    with pytest.raises(sl.InputError, match="quantile"):
        Sample(as_random("xi", lambda rng, n: rng.random(n)), 100, 0, "sobol")


def test_a_deadline_stops_the_drawing():
    with pytest.raises(OutOfTime), Deadline(0).enforced():
        Sample(sl.Scenarios([1, 2]), 10**5).load()


def test_a_huge_sample_is_merged_in_pieces():
    draws = np.arange(300_000.0)[:, None] % 3
    merged, weights = merge_repeats(draws, np.ones(len(draws)))
    assert merged.ravel().tolist() == [0, 1, 2] and weights.tolist() == [100_000] * 3
