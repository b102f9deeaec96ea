"""Random convex problems over finitely many scenarios, each with cvxpy's optimum."""

import cvxpy as cp
import numpy as np

import stochlit as sl
from stochlit.expectation.functions import CVaR, Maximum


def cvar_expression(losses, p, level):
    z = cp.Variable()
    return z + p @ cp.pos(losses - z) / (1 - level)


def random_case(seed, most_scenarios=400):
    """A problem in odd units, its plain optimum (None if infeasible), and the two row units."""
    rng = np.random.default_rng(seed)
    n, count = int(rng.integers(1, 9)), int(rng.integers(3, most_scenarios))
    table = rng.normal(size=(count, 3, n + 1)) + rng.normal(size=(3, n + 1))
    p = rng.dirichlet(np.full(count, 3.0)) if rng.random() < 0.5 else np.full(count, 1 / count)
    unit, (cost, risk) = 10.0 ** rng.integers(-3, 4, n), 10.0 ** rng.integers(-4, 5, 2)
    level, limit, kind = rng.choice([0.5, 0.9, 0.97]), rng.uniform(0.5, 6), rng.integers(4)
    weight = rng.choice([1.0, 0.4])

    def lines(x, xi):
        return xi[..., :n] @ (x / unit) + xi[..., n]

    def slopes(x, xi):
        return xi[..., :n] / unit

    y = cp.Variable(n)
    terms = [table[:, k, :n] @ y + table[:, k, n] for k in range(3)]
    if kind == 0:
        objective = CVaR(lambda x, xi: cost * lines(x, xi)[:, 0], level, weight=weight)
        goal = weight * cvar_expression(terms[0], p, level) + (1 - weight) * p @ terms[0]
    elif kind == 1:
        objective = Maximum(lambda x, xi: cost * lines(x, xi))
        goal = p @ cp.maximum(*terms)
    elif kind == 2:
        objective, goal = (lambda x, xi: cost * lines(x, xi)[:, 0] ** 2), p @ terms[0] ** 2
    else:
        objective, goal = (lambda x, xi: cost * lines(x, xi)[:, 0]), p @ terms[0]
    given, rules = {"bounds": np.c_[-2 * unit, 3 * unit]}, [y >= -2, y <= 3]
    if (constraint := rng.integers(3)) == 1:
        jac = (lambda x, xi: risk * slopes(x, xi)[:, 1:]) if rng.random() < 0.5 else None
        given["inequality"] = CVaR(
            lambda x, xi: risk * lines(x, xi)[:, 1:], level, risk * limit, jac
        )
        rules.append(cvar_expression(cp.maximum(*terms[1:]), p, level) <= limit)
    elif constraint == 2:
        given["inequality"] = lambda x, xi: risk * (lines(x, xi)[:, 1:] ** 2 - limit)
        rules += [p @ term**2 <= limit for term in terms[1:]]
    if rng.random() < 0.4:
        given |= {"A_eq": [1 / unit], "b_eq": [0.5]}
        rules.append(cp.sum(y) == 0.5)
    program = cp.Problem(cp.Minimize(goal), rules)
    program.solve(solver="CLARABEL")
    problem = sl.ExpectationProblem(
        objective=objective, sample=sl.Scenarios(table, p), x0=unit * rng.normal(size=n), **given
    )
    return problem, program.value if "optimal" in program.status else None, cost, risk
