"""What a run says when it ends without a solution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochlit as sl


def vendor(demand, **more):
    return sl.TwoStageProblem([1], [-3], [[1], [1]], [[-1], [0]], [0, demand], "<=", **more)


@pytest.mark.parametrize("method", ["auto", "extensive", "l-shaped"])
def test_rare_hopeless_draws_are_named_and_left_out(method):
    demand = sl.Scenarios([-5, 80, 100, 140], [0.01, 0.24, 0.5, 0.25])
    result = sl.solve(vendor(demand), method, rng=0)
    assert (result.status, result.fun, result.success) == ("infeasible", np.inf, False)
    assert "row 1 for a draw with h[1] = -5" in result.message
    assert result.certificate.infeasible_probability == pytest.approx(0.01)
    assert result.x == pytest.approx([100])
    assert result.details["other_draws"].fun == pytest.approx(100 - 3 * (0.24 * 80 + 75) / 0.99)


def test_a_normal_demand_is_sometimes_negative():
    law = stats.norm(100, 40)
    result = sl.solve(vendor(law), rng=0)
    assert result.status == "infeasible"
    assert result.certificate.infeasible_probability == pytest.approx(law.cdf(0), rel=0.1)
    assert result.x[0] == pytest.approx(law.ppf(1 - law.sf(0) / 3), abs=2)


def test_frequent_hopeless_draws_leave_no_decision():
    result = sl.solve(vendor(sl.Scenarios([-5, 80], [0.3, 0.7])), rng=0)
    assert result.status == "infeasible" and np.isnan(result.x).all()
    assert "probability 0.3" in result.message


def test_two_draws_that_conflict_are_both_named():
    h = sl.Scenarios(pd.DataFrame({"stock": [10.0, 12, 30], "idle": 0}))
    problem = sl.TwoStageProblem([1], [1], [[1], [0]], [[1], [0]], h, y_bounds=(0, 5))
    message = sl.solve(problem).message
    assert "h[stock] = 10" in message and "h[stock] = 30" in message and "= 12" not in message


def test_the_rows_of_a_file_keep_their_names(tmp_path):
    need = sl.Scenarios([10, 30])
    problem = sl.TwoStageProblem([1], [1], [[-1]], [[1]], [need], A_ub=[[1]], b_ub=[20])
    sl.write_smps(problem, tmp_path)
    message = sl.solve(sl.read_smps(tmp_path)).message
    assert "first-stage row A1" in message and "h[R1] = 30" in message


def speculator(mean):
    """Buys at 1, and sells all at a random price."""
    return sl.TwoStageProblem([1], [stats.norm(-mean, 1)], [[1]], [[-1]], [0])


@pytest.mark.parametrize("method", ["extensive", "l-shaped"])
def test_only_a_true_ray_is_called_unbounded(method):
    def statuses(mean):
        options = {"samples": 20, "sampling": "plain"}
        return {sl.solve(speculator(mean), method, rng=k, **options).status for k in range(8)}

    assert statuses(0.98) == {"converged", "stalled"} and statuses(2) == {"unbounded"}


def test_a_limit_leaves_a_true_gap():
    problem = sl.problems.shapiro_homem_de_mello()
    law = sl.Scenarios(problem.distribution.draw(np.random.default_rng(0), 200))
    listed = sl.TwoStageProblem(problem.c, problem.q, problem.W, problem.T, law, bounds=(0, 20))
    best, gaps = sl.solve(listed, "extensive").fun, 0
    for most in range(2, 40, 3):
        result = sl.solve(listed, "l-shaped", max_iter=most, rng=0)
        assert result.fun == pytest.approx(sl.evaluate(listed, result.x).value, rel=1e-9)
        if result.status == "max_iter" and (gap := result.certificate.gap) is not None:
            assert result.fun - best <= gap + 1e-9
            gaps += 1
    assert gaps


@pytest.mark.parametrize("method", ["auto", "extensive", "l-shaped"])
def test_an_impossible_sample_is_refused(method):
    with pytest.raises(sl.InputError, match="samples"):
        sl.solve(vendor(stats.gamma(9)), method, samples=10**12)
