"""Second stages with integer variables, by the compiled branch and bound."""

import numpy as np

from stochlit.core.checks import Array
from stochlit.linear.branching.batch import IntegerBatch, Programs
from stochlit.twostage.oracle.batch import Batch
from stochlit.twostage.oracle.solver import highs_price
from stochlit.twostage.problem import TwoStageProblem

BRANCHING_WORK = 2e6  # rough microseconds of HiGHS that justify loading the compiled search


def worth_branching(problem: TwoStageProblem, solves: float) -> bool:
    heavy = solves * highs_price(problem) > BRANCHING_WORK
    return bool(heavy and problem.y_integrality.any() and IntegerBatch.fits(problem.W.shape))


def solve_whole(batch: Batch, draws: Array, gap: float = 0.0) -> tuple[Array, Array, float]:
    """Each draw's value within `gap` (NaN where HiGHS must decide), its y, and the work done."""
    problem, sides = batch.units.problem, batch.sides()
    at = problem.placed["W"]
    programs = Programs(
        problem.costs("q", draws),
        sides + problem.row_low,
        sides + problem.row_high,
        problem.y_low,
        problem.y_high,
        draws[:, at.source],
        batch.sizes,
    )
    shared = IntegerBatch(batch.units.W, problem.y_integrality, (at.rows, at.columns), batch.scales)
    return shared.solve(programs, np.full(len(draws), np.inf), gap)
