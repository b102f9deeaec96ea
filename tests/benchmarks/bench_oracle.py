"""`evaluate` on the 1998 problem against a warm-started highspy loop."""

import numpy as np
from harness import report, timed

import stochlit as sl
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import HighsModel
from stochlit.twostage.oracle import RecourseOracle

DRAWS = 10**6


def highspy_loop(problem, x, draws):
    sides = draws - problem.T @ x
    region = Polyhedron(problem.W, sides[0], sides[0], problem.y_low, problem.y_high)
    highs = HighsModel(problem.q, region, presolve="off")._highs  # nothing of ours in the loop
    rows, values = np.arange(len(problem.h), dtype=np.int32), np.empty(len(draws))
    for i, side in enumerate(sides):
        highs.changeRowsBounds(len(rows), rows, side, side)
        highs.run()
        values[i] = highs.getObjectiveValue()
    return values


def main():
    problem = sl.problems.shapiro_homem_de_mello()
    x = sl.solve(problem, "simulation", rng=0, certify=False).x
    draws = problem.distribution.draw(np.random.default_rng(1), DRAWS)
    ours, estimate = timed(lambda: sl.evaluate(problem, x, rng=2, samples=DRAWS), repeats=3)
    theirs, values = timed(lambda: highspy_loop(problem, x, draws))
    np.testing.assert_allclose(RecourseOracle(problem).solve(x, draws).values, values, atol=1e-6)
    assert abs(estimate.value - problem.c @ x - values.mean()) < 4 * np.sqrt(2) * estimate.stderr
    report("`evaluate`, 1998 problem, 10⁶ draws", "warm highspy loop", ours, theirs, 50)


if __name__ == "__main__":
    main()
