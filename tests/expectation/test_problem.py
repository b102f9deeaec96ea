import numpy as np
import pytest
from scipy import stats

import stochlit as sl
from stochlit.expectation import CVaR, Deterministic, Maximum, buffered_failure, check_gradients


def square(x, xi):
    return np.sum((x - xi) ** 2, axis=1)


def make(**changes):
    return sl.ExpectationProblem(
        **{"objective": square, "sample": stats.norm([1, 2]), "x0": [0, 0]} | changes
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objective": 3}, "objective .* must be functions"),
        ({"objective": lambda x: x.sum()}, "wrap a function of x alone in Deterministic"),
        (
            {"objective": lambda x, xi: square(x, xi).mean()},
            r"objective must return shape \(3,\).*x = \[0, 0\]",
        ),
        ({"objective": lambda x, xi: xi}, "one value per draw"),
        ({"objective": lambda x, xi: None}, "real numbers"),
        (
            {"inequality": [square, lambda x, xi: np.log(x[0] - 1) * xi]},
            r"inequality\[1\] returned NaN at x = \[0, 0\]",
        ),
        ({"inequality": lambda x, xi: np.array([xi[:, 0]] * 3)}, "inequality must return shape"),
        ({"objective_grad": lambda x, xi: (x - xi).T}, "derivative of objective must return"),
        ({"inequality": [square, square], "inequality_jac": square}, "list of 2"),
        ({"inequality_jac": square}, "without inequality"),
        ({"equality": CVaR(square)}, "cannot be a CVaR"),
        ({"objective": CVaR(lambda x, xi: xi, weight=0.5)}, "needs one loss"),
        ({"x0": [0, np.nan]}, "x0"),
        ({"names": ["a"]}, "names"),
        ({"sample": [1, 2]}, "sample"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(sl.InputError, match=message):
        make(**changes)


@pytest.mark.parametrize("options", [{"level": 1}, {"weight": 2}, {"limit": np.nan}])
def test_a_cvar_checks_its_numbers(options):
    with pytest.raises(sl.InputError, match=next(iter(options))):
        CVaR(square, **options)


def test_a_later_nan_names_the_point():
    problem = make(objective=lambda x, xi: np.sqrt(1 - x[0]) * xi[:, 0])
    for ask in (sl.evaluate, sl.validate):
        with pytest.raises(sl.InputError, match=r"objective returned NaN at x = \[2, 5\]"):
            ask(problem, [2, 5])


def test_differences_stay_inside_the_bounds():
    def inside(x, xi):
        assert 0 <= x[0] <= 1
        return np.exp(x[0] * xi)

    problem = make(objective=inside, sample=stats.norm(), x0=[0.5], bounds=(0, 1))
    draws = np.array([[0.5], [-2.0]])
    for x in (0, 1e-9, 0.5, 1):
        found = problem.objective.jacobian(np.array([x]), draws)[:, 0]
        np.testing.assert_allclose(found, draws * np.exp(x * draws), rtol=1e-8)


def test_rows_of_all_kinds_stack_with_their_auxiliary_variables():
    rows = [
        Deterministic(lambda x: x**2),
        CVaR(square, 0.8, 3, weight=0.5),
        Maximum(lambda x, xi: x * xi),
        buffered_failure(lambda x, xi: x - xi, 0.3),
    ]
    problem = make(inequality=rows)
    assert (problem.size, problem.decisions) == (4, 2)
    assert problem.inequality.random.tolist() == [False, False, True, True, True]
    x, draws = (
        np.array([0.3, 1.2, 1.5, -0.2]),
        problem.distribution.draw(np.random.default_rng(0), 20),
    )
    values = problem.inequality.values
    slopes = [
        (values(x + step, draws) - values(x - step, draws)) / 2e-6 for step in 1e-6 * np.eye(4)
    ]
    np.testing.assert_allclose(
        problem.inequality.jacobian(x, draws), np.stack(slopes, axis=-1), atol=1e-6
    )


def test_evaluate_fills_in_the_value_at_risk():
    def loss(x, xi):
        return x[0] * xi

    finite = make(
        objective=CVaR(loss, 0.8), sample=sl.Scenarios([1, 2, 10], [0.5, 0.4, 0.1]), x0=[1]
    )
    assert sl.evaluate(finite, [2]).value == pytest.approx(12)
    found = sl.evaluate(make(objective=CVaR(loss), sample=stats.norm(), x0=[1]), [1], rng=0)
    assert abs(found.value - stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05) < 4 * found.stderr


def test_the_gradient_checker_finds_one_wrong_entry():
    assert check_gradients(make(objective_grad=lambda x, xi: 2 * (x - xi)))["objective"] < 1e-6
    with pytest.raises(sl.InputError, match=r"objective .* entry 1"):
        check_gradients(make(objective_grad=lambda x, xi: (x - xi) * [2, 2.01]))
