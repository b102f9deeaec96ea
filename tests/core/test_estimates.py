import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stochlit as sl
from stochlit.core.estimates import Moments


def guarded(values):
    return Moments.of(np.asarray(values, dtype=float), skew=True).estimate()


@given(st.integers(0, 1000), st.integers(1, 49))
def test_merged_cubes_are_those_of_the_whole(seed, cut):
    data = 1e4 + np.random.default_rng(seed).exponential(size=(50, 2))
    merged = Moments.of(data[:cut], skew=True) + Moments.of(data[cut:], skew=True)
    np.testing.assert_allclose(merged.cubes, 50 * stats.moment(data, 3), atol=1e-7)


def test_a_well_behaved_sample_keeps_students_interval():
    data = np.random.default_rng(0).normal(size=500)
    assert guarded(data) == Moments.of(data).estimate()
    assert "notes" not in repr(guarded(data))


def test_a_few_events_widen_the_side_of_the_tail():
    data = np.r_[np.zeros(995), np.ones(5)]
    found, (low, high) = guarded(data), Moments.of(data).estimate().interval
    assert found.interval[0] == low and found.interval[1] > high and "skewed" in repr(found)
    assert guarded(-data).interval == (-found.interval[1], -low)


@pytest.mark.parametrize(
    ("data", "word"), [(np.full(300, 0.1), "does not vary"), (range(20), "Fewer"), ([1], "Fewer")]
)
def test_samples_that_say_little_have_one_note(data, word):
    (note,) = guarded(data).notes
    assert word in note


def test_evaluate_warns_of_a_sample_and_not_of_an_exact_value():
    demand = sl.Scenarios([1, 1000], [0.995, 0.005])
    problem = sl.TwoStageProblem(c=[1], q=[2], W=[[1]], T=[[1]], h=demand, sense=">=")
    assert sl.evaluate(problem, [0], rng=0, samples=1000).notes
    assert not sl.evaluate(problem, [0], samples="all").notes
