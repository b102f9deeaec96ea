"""HiGHS on the extensive form, as one of the searches that narrow a bracket."""

from contextlib import suppress

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.linear.highs import MANY
from stochlit.linear.optimality import AIM
from stochlit.twostage.effort import nonzeros_each
from stochlit.twostage.forms import extensive_program, first_stage
from stochlit.twostage.integer.bracket import Bracket


class _Closed(Exception):
    """A new point has met the bound that another search proved."""


def form_size(bracket: Bracket) -> int:
    return len(bracket.draws) * nonzeros_each(bracket.problem)


def form_work(bracket: Bracket) -> float:
    """What HiGHS needs for a benign extensive form of this size, in rough microseconds."""
    size = form_size(bracket)
    return float(1e5 + 100 * size * max(1.0, size / 3e4) ** 0.5)


def search_whole(bracket: Bracket, nodes: int = MANY) -> None:
    """Start HiGHS from the best plan, and take over its points and its bound."""
    problem, (N, n) = bracket.problem, (len(bracket.draws), len(bracket.c))
    value = bracket.value if 0 < abs(bracket.value) < np.inf else 1.0
    gap = np.clip(bracket.tolerance(value) / abs(value) / 1.02, AIM, 0.5)
    options = {"mip_rel_gap": float(gap), "mip_max_nodes": nodes}
    program = extensive_program(problem, bracket.draws, bracket.weights, **options)
    if bracket.x is not None:
        y = np.full(N * len(problem.q), np.nan) if bracket.y is None else bracket.y.ravel()
        program.start = np.r_[bracket.x, y]
    costs = problem.costs("q", bracket.draws)

    def take(solution: Array, value: float) -> None:
        if value < bracket.value:
            y = solution[n:].reshape(N, -1)
            terms = bracket.weights @ abs(costs * y).sum(axis=1)
            bracket.offer(first_stage(problem, solution), value, terms, y, best_y=False)
            bracket.step(search="extensive")
        if bracket.closed:
            raise _Closed

    status = ""
    try:
        with suppress(_Closed, SolverError):  # the bound holds though the gap was not closed
            status = program.solve(watcher=take)
    finally:
        bracket.work += form_work(bracket) + program.pivots * (20 + form_size(bracket) / 200)
        bracket.solved += N
        bracket.unbounded = status == "unbounded"
        with suppress(SolverError):
            bracket.prove(program.bound)
            bracket.settled = status == "optimal"
    bracket.step(search="extensive")
