# Generated from book/inside/decomposition.ipynb; edit that, not this.
"""The optimality and feasibility cuts that second-stage duals give."""

from dataclasses import dataclass

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.forms import weighted_c
from stochlit.twostage.oracle.batch import Recourse, violations
from stochlit.twostage.problem import TwoStageProblem


@dataclass(frozen=True, eq=False)
class Cuts:
    """What some scenarios say at a point x. Everything is weighted and signed for minimization.

    Group g costs at least ``levels[g] + slopes[g] @ (z - x)`` at any z; its level is inf if it has
    an infeasible scenario. A feasible z has ``depths + normals @ (z - x) <= 0``.
    """

    c: Array
    levels: Array
    slopes: Array
    depths: Array
    normals: Array
    magnitude: float  # the mean absolute recourse cost
    square: float  # the mean squared cost


MOST_FEASIBILITY_CUTS = 20  # in one pass


def deepest(depths: Array, normals: Array) -> tuple[Array, Array]:
    """The deepest feasibility cuts, of which no two have the same normal."""
    order = np.argsort(-depths, kind="stable")
    if len(order) > 1:
        order = order[np.sort(np.unique(normals[order].round(12), axis=0, return_index=True)[1])]
    return depths[order[:MOST_FEASIBILITY_CUTS]], normals[order[:MOST_FEASIBILITY_CUTS]]


def feasibility_cuts(
    problem: TwoStageProblem, x: Array, draws: Array, answer: Recourse
) -> tuple[Array, Array]:
    """The depths and normals of the cuts from the infeasible draws."""
    if not (answer.values == np.inf).any():
        return np.empty(0), np.empty((0, len(x)))
    return deepest(*violations(answer, problem, x, draws))


def make_cuts(
    problem: TwoStageProblem, x: Array, draws: Array, weights: Array, answer: Recourse, groups: int
) -> Cuts:
    """Sum the scenarios' cuts over `groups` runs of neighbours."""
    finite, starts = np.isfinite(answer.values), np.arange(groups) * len(draws) // groups
    costs, slopes = np.where(finite, answer.values, 0.0), problem.slopes(draws, answer.duals)
    slopes[~finite] = 0.0
    levels = np.add.reduceat(weights * costs, starts)
    for value in (-np.inf, np.inf):
        levels[np.logical_or.reduceat(answer.values == value, starts)] = value
    return Cuts(
        weighted_c(problem, draws, weights),
        levels,
        np.add.reduceat(weights[:, None] * slopes, starts),
        *feasibility_cuts(problem, x, draws, answer),
        magnitude=float(weights @ abs(costs)),
        square=float(weights @ (problem.first_cost(x, draws) + costs) ** 2),
    )
