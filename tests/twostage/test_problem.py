import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import stochlit as sl

VENDOR = {"c": [1], "q": [3, 0.5], "W": [[1, -1]], "T": [[1]], "h": stats.norm(100, 20)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": [np.nan]}, "c must hold finite numbers, got NaN"),
        ({"c": "one"}, "c must be a rectangular array"),
        ({"q": [1, 2, 3]}, r"W .* shape \(any, 3\), got shape \(1, 2\)"),
        ({"W": [[1, 2], [3]]}, "W must be a rectangular array"),
        ({"W": sparse.csr_array([[np.nan, 1]])}, "W .* got NaN"),
        ({"T": [[1, 2]]}, r"T .* shape \(1, 1\)"),
        ({"h": [1, 2]}, "h .* length 1"),
        ({"h": stats.norm(0, -1)}, "h"),
        ({"h": stats.norm(np.nan, 1)}, "h"),
        ({"h": lambda rng, n: np.full(n, np.nan)}, "draws of h"),
        ({"h": lambda rng, n: rng.normal(size=5)}, "h must return shape"),
        ({"sense": "<"}, "sense takes"),
        ({"sense": ["=", "="]}, "sense must be"),
        ({"sense": [(2, 1)]}, "sense leaves no value"),
        ({"bounds": (2, 1)}, "bounds leaves no value"),
        ({"y_bounds": [(0, 1)] * 3}, "y_bounds must be"),
        ({"A_ub": [[1]]}, "A_ub and b_ub"),
        ({"A_eq": [[1]], "b_eq": [1, 2]}, "b_eq must be"),
        ({"integrality": [2]}, "integrality"),
        ({"names": ["a", "b"]}, "names"),
        ({"random": sl.RandomEntries([("h", 0)], stats.norm())}, "two distributions"),
        ({"random": sl.RandomEntries([("T", 0, 1)], stats.norm())}, "outside T"),
        ({"random": sl.RandomEntries([("q", 0), ("q", 1)], stats.norm())}, "one number per entry"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(sl.InputError, match=message):
        sl.TwoStageProblem(**VENDOR | change)


@pytest.mark.parametrize(
    "h",
    [
        stats.norm(100, 20),
        [stats.norm(100, 20)],
        stats.Normal(mu=100, sigma=20),
        stats.multivariate_normal([100], [[400]]),
        stats.t(10**7, 100, 20),
        lambda rng, n: rng.normal(100, 20, (n, 1)),
        sl.Scenarios(pd.DataFrame(stats.norm(100, 20).ppf((np.arange(5000) + 0.5) / 5000))),
    ],
)
def test_every_form_of_random_data_gives_the_closed_form(h):
    estimate = sl.evaluate(sl.TwoStageProblem(**VENDOR | {"h": h}), [100], rng=0, samples=20_000)
    assert abs(estimate.value - 100 - 3.5 * 20 * stats.norm.pdf(0)) < 4 * estimate.stderr


def test_joint_entries_replace_sparse_data_and_leave_the_callers_alone():
    T, h = sparse.csr_array([[5.0]]), np.array([7.0])
    joint = sl.RandomEntries([("T", 0, 0), ("h", 0)], sl.Scenarios([[1, 10], [2, 30]]))
    problem = sl.TwoStageProblem(**VENDOR | {"T": T, "h": h, "random": joint})
    assert sl.evaluate(problem, [10]).value == pytest.approx(10 + 3 * 10 / 2)
    assert (T[0, 0], h[0]) == (5, 7)


def test_infeasible_points_are_reported():
    problem = sl.TwoStageProblem([1], [1], [[1]], [[-1]], [stats.uniform(-1, 1)], bounds=(0, 2))
    certificate = sl.validate(problem, [0.75], rng=0, samples=10_000)
    assert certificate.objective == (np.inf, np.inf)
    assert abs(certificate.infeasible_probability - 0.25) < 4 * np.sqrt(0.25 * 0.75 / 10_000)
    assert sl.validate(problem, [3], rng=0, samples=100).psi == 1
