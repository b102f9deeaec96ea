"""What the methods require of an `ExpectationProblem`, and their refusals."""

import numpy as np

from stochlit.core.errors import InputError
from stochlit.expectation.problem import ExpectationProblem


def refuse_inequalities(problem: ExpectationProblem) -> None:
    region = problem.region
    given = {
        "inequality": problem.inequality.size,
        "A_ub": (region.row_low < region.row_high).any(),
        "bounds": np.isfinite([region.low, region.high]).any(),
    }
    if names := [name for name, present in given.items() if present]:
        raise InputError(
            f"penalty takes only equalities, got {' and '.join(names)}; use method 'sqp'"
        )


def refuse_equalities(problem: ExpectationProblem, method: str) -> None:
    if problem.equality.size:
        allowed = "give linear ones as A_eq and b_eq, or use 'sqp' or 'penalty'"
        raise InputError(f"method {method!r} cannot handle `equality`; {allowed}")


def refuse_random_inequalities(problem: ExpectationProblem, method: str) -> None:
    if problem.inequality.random.any():
        raise InputError(f"inequality is random; method {method!r} needs Deterministic constraints")
