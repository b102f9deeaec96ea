"""Prepare an oracle for the work ahead, and share that work out in blocks.

A block's size depends on the problem alone, and each block goes to a fork of the oracle. So the
answers do not depend on which worker runs it.
"""

import math

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.run.workers import Pool
from stochlit.core.sampling import BLOCK_SIZE
from stochlit.twostage.oracle.batch import Recourse
from stochlit.twostage.oracle.compiled import CompiledStage, can_compile
from stochlit.twostage.oracle.recourse import RecourseOracle
from stochlit.twostage.oracle.solver import highs_price, is_large
from stochlit.twostage.oracle.whole import worth_branching
from stochlit.twostage.problem import TwoStageProblem

COMPILING_WORK = 1.5e6  # rough microseconds of HiGHS that justify loading the compiled solver
LARGE_STAGE = 200  # rows and columns beyond which the compiled solver beats the cache


def prepared_oracle(
    problem: TwoStageProblem, x: Array, trial: Array, expected: float
) -> tuple[RecourseOracle, float]:
    """An oracle suited to `expected` solves, and the price of one in rough microseconds."""
    oracle, width = RecourseOracle(problem), sum(problem.W.shape)
    heavy = expected * highs_price(problem) > COMPILING_WORK
    heavy = heavy and can_compile(problem)
    if worth_branching(problem, expected):
        oracle.branching = True
        oracle.solve(x, trial)
        return oracle, oracle.work / len(trial)
    if is_large(problem) and not heavy:  # there is no cache to teach, only a basis to find
        oracle.solve(x, trial[:1])
        return oracle, highs_price(problem)
    if not (heavy and width > LARGE_STAGE):
        oracle.solve(x, trial)
        missed = oracle.solves / len(trial)
        if not (heavy and missed > 0.3):  # a cache that hits now will hit more often later
            return oracle, oracle.work / len(trial) * max(missed, 0.2)
    oracle.compiled = CompiledStage(oracle.units, x, trial)
    oracle.solve(x, trial[:1])
    return oracle, 1 + 0.06 * width


def block_size(problem: TwoStageProblem) -> int:
    """Scenarios per block: fewer for a larger second stage, and for one that has no cache."""
    slow = 50 if problem.y_integrality.any() else 8 if problem.placed["W"] else 1
    width = slow * (sum(problem.W.shape) + len(problem.entries) + len(problem.c))
    return int(np.clip(2 ** math.ceil(math.log2(2**19 / width)), 32, BLOCK_SIZE))


def _solve_block(job: tuple[RecourseOracle, Array], draws: Array) -> Recourse:
    return job[0].fork().solve(job[1], draws)


def solve_in_blocks(oracle: RecourseOracle, x: Array, draws: Array, pool: Pool) -> Recourse:
    """`oracle.solve`, spread over a pool."""
    size = block_size(oracle.problem)
    first, *others = np.split(draws, range(size, len(draws), size))
    parts = [oracle.solve(x, first), *pool.map(_solve_block, (oracle, x), others)]
    fields = ("values", "duals", "offsets")
    return Recourse(*(np.concatenate([getattr(p, name) for p in parts]) for name in fields))
