import numpy as np
import pytest
from scipy import stats

import stochlit as sl
from stochlit.twostage.likelihood import LikelihoodRatio

VENDOR = {"c": [1], "q": [3, 0.5], "W": [[1, -1]], "T": [[1]], "h": stats.norm(100, 20)}


@pytest.mark.parametrize("hessian", ["duals", "values"])
@pytest.mark.parametrize("seed", range(10))
def test_the_papers_problem_from_an_infeasible_start(seed, hessian):
    problem = sl.problems.shapiro_homem_de_mello()
    result = sl.solve(
        problem, "simulation", x0=np.ones(10), rng=seed, hessian=hessian, certify=False
    )
    truth = sl.evaluate(problem, result.x, rng=99, samples=2**16, sampling="sobol")
    assert result.success and problem.region.violation(result.x) == 0
    assert truth.value == pytest.approx(15.1555, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_correlated_newsvendors_in_any_units_meet_their_quantiles(seed):
    rng, n = np.random.default_rng(seed), 1 + seed
    root = rng.normal(size=(n, n + 1)) * 10.0 ** rng.uniform(-1, 2, (n, 1))
    std, sign = np.linalg.norm(root, axis=1), (-1) ** seed
    mean, shortage = 5 * std, rng.uniform(2, 9, n)
    problem = sl.TwoStageProblem(
        sign * np.ones(n),
        sign * np.r_[shortage, np.zeros(n)],
        np.hstack([np.eye(n), -np.eye(n)]),
        np.eye(n),
        stats.multivariate_normal(mean, root @ root.T),
        maximize=sign < 0,
    )

    def cost(x):
        z = (x - mean) / std
        return np.sum(x + shortage * std * (stats.norm.pdf(z) - z * stats.norm.sf(z)))

    result = sl.solve(problem, "simulation", x0=np.zeros(n), rng=seed)
    assert result.success
    assert cost(result.x) == pytest.approx(
        cost(mean + std * stats.norm.isf(1 / shortage)), rel=1e-3
    )
    assert abs(result.fun - sign * cost(result.x)) < 4 * result.certificate.estimate.stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"h": stats.uniform()}, "h is not normal"),
        ({"h": [100]}, "h is not normal"),
        ({"T": [[stats.norm(1, 0.1)]]}, "T is random"),
        ({"W": [[stats.uniform(1, 1), -1]]}, "W is random"),
        ({"q": [stats.uniform(2, 1), 1]}, "q is random"),
        ({"y_bounds": (0, 1)}, "second stage is infeasible"),
        ({"integrality": 1}, "integer"),
        ({"h": stats.norm(1e-8, 2e-9)}, "use smaller units"),
        (
            {
                "W": [[1, -1], [1, 1]],
                "T": [[1], [1]],
                "h": stats.multivariate_normal([0, 0], np.ones((2, 2)), allow_singular=True),
            },
            "covariance of h must be positive definite",
        ),
    ],
)
def test_refuses_by_name(change, message):
    with pytest.raises(sl.InputError, match=message):
        sl.solve(sl.TwoStageProblem(**VENDOR | change), "simulation", rng=0)


@pytest.mark.parametrize(
    ("change", "options", "status"),
    [
        ({"c": [-1]}, {}, "unbounded"),
        ({"A_ub": [[1]], "b_ub": [-1]}, {}, "infeasible"),
        ({}, {"max_iter": 2}, "max_iter"),
        ({}, {"time_limit": 0}, "time_limit"),
        ({"bounds": (0, 50)}, {}, "converged"),
    ],
)
def test_statuses(change, options, status):
    result = sl.solve(sl.TwoStageProblem(**VENDOR | change), "simulation", rng=0, x0=[0], **options)
    assert (result.status, result.success) == (status, status == "converged")


def test_likelihood_ratio_derivatives_are_those_of_its_value_with_a_random_T():
    T = [[stats.uniform(0.8, 0.2), 0.3], [0, stats.norm(1, 0.1)]]
    h = stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 2]])
    problem = sl.TwoStageProblem([1, 1], [3, 2, 1, 1], np.hstack([np.eye(2), -np.eye(2)]), T, h)
    ratio = LikelihoodRatio(
        problem, [0, 0], problem.distribution.draw(np.random.default_rng(0), 500)
    )
    x = np.array([0.7, 1.5])
    _, gradients, hessian = ratio.terms(x)
    for j, step in enumerate(1e-5 * np.eye(2)):
        ahead, behind = ratio.terms(x + step), ratio.terms(x - step)
        np.testing.assert_allclose((ahead[0] - behind[0]) / 2e-5, gradients[:, j], atol=1e-6)
        np.testing.assert_allclose(
            (ahead[1] - behind[1]).mean(axis=0) / 2e-5, hessian[j], atol=1e-6
        )


def solved(seed=0, **change):
    return sl.solve(sl.TwoStageProblem(**VENDOR | change), "simulation", rng=seed, certify=False)


def excess_cost(order):
    def cost(x):
        z = (x - 100) / 20
        return x + 3 * (100 - x) + 70 * (z * stats.norm.cdf(z) + stats.norm.pdf(z))

    return cost(order) / cost(stats.norm(100, 20).ppf(4 / 7)) - 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unit", [1e-7, 1e7])
def test_tiny_and_huge_demands(unit, seed):
    result = solved(seed, h=stats.norm(100 * unit, 20 * unit))
    assert result.success and excess_cost(result.x[0] / unit) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_variables_in_very_different_units(seed):
    units, W = np.array([1e4, 1e-4]), np.hstack([np.eye(2), -np.eye(2)])
    h = stats.norm([100, 100], 20)
    result = solved(seed, c=units, q=[3, 3, 0.5, 0.5], W=W, T=np.diag(units), h=h)
    assert result.success and excess_cost(result.x * units).mean() < 1e-3


@pytest.mark.parametrize("cost", [0, 1])
def test_rounding_noise_in_T_sets_no_unit(cost):
    result = solved(c=[1, cost], T=[[1, 1e-17]], A_ub=[[1, 1]], b_ub=[500])
    assert result.success and excess_cost(result.x[0]) < 1e-3


@pytest.mark.parametrize("seed", range(4))
def test_a_noisy_cost_does_not_make_a_problem_unbounded(seed):
    result = solved(seed, c=[1, stats.norm(0.01, 1)], T=[[1, 0]])
    assert result.success and result.x[1] == 0 and excess_cost(result.x[0]) < 1e-3


def test_says_when_the_largest_sample_is_too_small():
    assert "too few" in solved(q=[1e4, 0]).message
    assert "too few" not in solved().message


def test_no_interval_claims_to_pin_down_one_of_two_equal_suppliers():
    results = [solved(seed, c=[1, 1], T=[[1, 1]]) for seed in range(6)]
    assert all(result.details["x_interval"] is None for result in results)
