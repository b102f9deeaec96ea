"""What the batches of a gap bound need, and how large they can afford to be."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.twostage.effort import PASSES, nonzeros_each
from stochlit.twostage.forms import extensive_program
from stochlit.twostage.oracle.recourse import RecourseOracle
from stochlit.twostage.problem import TwoStageProblem


@dataclass(frozen=True, eq=False)
class Trial:
    """A decision to be judged, with what each batch needs. `slack` is an error that is harmless."""

    oracle: RecourseOracle
    price: float
    x: Array
    widths: Array
    slack: float
    sampling: str | None = None


def integer_bound(
    problem: TwoStageProblem, draws: Array, weights: Array, nodes: int = 200
) -> float:
    """HiGHS's lower bound on the mixed-integer extensive form after some nodes."""
    program = extensive_program(problem, draws, weights, mip_rel_gap=1e-7, mip_max_nodes=nodes)
    with suppress(SolverError):  # the bound holds though the gap was not closed
        if program.solve() in ("infeasible", "unbounded"):
            return -math.inf
    return program.bound


BATCHES = 10
GAP_EFFORT = 1.5e6  # rough microseconds
BATCH_SIZES = (128, 1024)


def default_batch_size(problem: TwoStageProblem, price: float) -> int:
    if problem.is_integer:
        return int(
            np.clip(3000 // nonzeros_each(problem), 5, 30 if problem.y_integrality.any() else 200)
        )
    return int(np.clip(GAP_EFFORT / (BATCHES * PASSES * price), *BATCH_SIZES))
