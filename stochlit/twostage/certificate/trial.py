"""What the batches of a gap bound need, and how large they can afford to be."""

import math
from dataclasses import dataclass

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.effort import PASSES, nonzeros_each
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.search import SAMPLE_NODES, narrow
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


def integer_bound(bracket: Bracket, x: Array, cost: float, nodes: int = SAMPLE_NODES) -> float:
    """A lower bound on an integer problem's optimum, from searches that start at x."""
    bracket.offer(x, cost)
    narrow(bracket, nodes)
    return -math.inf if bracket.unbounded else bracket.lower


BATCHES = 10
GAP_EFFORT = 1.5e6  # rough microseconds
BATCH_SIZES = (128, 1024)


def default_batch_size(problem: TwoStageProblem, price: float) -> int:
    if problem.is_integer:
        return int(
            np.clip(3000 // nonzeros_each(problem), 16, 30 if problem.y_integrality.any() else 200)
        )
    return int(np.clip(GAP_EFFORT / (BATCHES * PASSES * price), *BATCH_SIZES))
