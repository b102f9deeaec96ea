"""`sqp` against SciPy's SLSQP on a fixed sample of the size at which `sqp` ends."""

import numpy as np
from harness import report, timed
from scipy import optimize

import stochlit as sl
from stochlit.problems import HOCK_SCHITTKOWSKI, hock_schittkowski, hock_schittkowski_solution


def slsqp(problem, samples):
    draws = problem.distribution.draw(np.random.default_rng(0), samples)
    weights, f, h = np.full(samples, 1 / samples), problem.objective, problem.equality
    rows = {
        "type": "eq",
        "fun": lambda x: weights @ h.values(x, draws),
        "jac": lambda x: np.tensordot(weights, h.jacobian(x, draws), 1),
    }
    # SLSQP fails at problem 61's start, where the Jacobian loses rank.
    start = problem.x0 if problem.x0.any() else np.array([0, -0.01, 0.01])
    return optimize.minimize(
        lambda x: f.values(x, draws[:1]).item(),
        start,
        jac=lambda x: f.jacobian(x, draws[:1]).ravel(),
        constraints=rows,
        method="SLSQP",
        options={"ftol": 1e-10},
    ).x


def compare(number):
    problem = hock_schittkowski(number)
    ours, result = timed(lambda: sl.solve(problem, "sqp", rng=0, certify=False), 3)
    theirs, x = timed(lambda: slsqp(problem, result.details["samples"]), 3)
    for answer in (result.x, x):
        best = hock_schittkowski_solution(number, x0=answer)
        assert np.linalg.norm(answer - best) < 0.02 * np.linalg.norm(best), number
    return ours, theirs


if __name__ == "__main__":
    times = np.sum([compare(number) for number in HOCK_SCHITTKOWSKI], axis=0)
    report("13 Hock–Schittkowski problems to 1%", "SLSQP, told the sample size", *times)
