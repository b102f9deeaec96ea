"""Constraints on x that only the most extreme scenarios reveal.

A dual ray says in which direction each random entry makes matters worse. Pushed that way to the
edge of its support, a draw gives a feasibility cut that holds for the true problem.
"""

import copy

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.random_data.vectors import RandomVector
from stochlit.twostage.integer.relaxation import relaxed
from stochlit.twostage.lshaped.box import with_cuts
from stochlit.twostage.lshaped.cuts import feasibility_cuts
from stochlit.twostage.oracle.recourse import RecourseOracle
from stochlit.twostage.problem import TwoStageProblem


def farthest(law: RandomVector, directions: Array, draws: Array) -> Array:
    """Each draw, moved along its direction to the edge of the support, where that is known."""
    if hasattr(law, "parts"):
        edges = np.cumsum([0, *(part.size for part in law.parts)])
        pieces = zip(law.parts, edges, edges[1:], strict=False)
        return np.hstack(
            [
                draws[:, :0],
                *(farthest(part, directions[:, a:b], draws[:, a:b]) for part, a, b in pieces),
            ]
        )
    if law.count is not None:
        values = law.outcomes(np.arange(law.count))[0]
        return values[[np.argmax(values @ direction) for direction in directions]]
    if law.uniforms != law.size or law.gaussian(np.arange(law.size)):
        return draws
    # A support is bounded where the quantiles have stopped moving.
    edge, near = (law.transform(np.where(directions > 0, 1 - u, u)) for u in (0.0, 1e-15))
    return np.where(abs(edge - near) <= 1e-3 * abs(edge - draws), edge, draws)


CORNERS = 256


def tightened(
    oracle: RecourseOracle, x: Array, rng: np.random.Generator
) -> tuple[TwoStageProblem, Array] | None:
    """The problem with the cuts that extreme scenarios make at x, and those; None if none do."""
    problem, law = oracle.problem, oracle.problem.distribution
    if problem.y_integrality.any():  # only the relaxed second stage has rays
        oracle = RecourseOracle(relaxed(problem))
    directions = rng.standard_normal((CORNERS, law.size))
    directions[:2] = [[1], [-1]]
    corners = farthest(law, directions, law.draw(rng, CORNERS))
    answer = oracle.fork().solve(x, corners)
    if not (infeasible := answer.values == np.inf).any():
        return None
    rays, h, T = answer.duals[infeasible], problem.placed["h"], problem.placed["T"]
    worse = directions[infeasible] * 1e-12
    worse[:, h.source] += rays[:, h.rows]
    worse[:, T.source] -= rays[:, T.rows] * x[T.columns]
    corners = np.vstack([corners[infeasible], farthest(law, worse, corners[infeasible])])
    smaller = copy.copy(problem)
    smaller.region = with_cuts(
        problem.region, x, *feasibility_cuts(problem, x, corners, oracle.fork().solve(x, corners))
    )
    return smaller, corners
