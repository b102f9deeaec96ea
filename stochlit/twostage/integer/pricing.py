"""The exact cost of a plan with integer recourse, in blocks that workers can share."""

import numpy as np

from stochlit.core.checks import Array, Indices
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.oracle.batch import Batch
from stochlit.twostage.oracle.solver import ScenarioSolver, highs_price
from stochlit.twostage.oracle.units import Units
from stochlit.twostage.oracle.whole import solve_whole, worth_branching

ROUGH_GAP = 0.03  # of a second stage's cost, where a good y will do
MOST_KEPT = 2e6  # entries of y


def _price_block(
    job: tuple[Units, bool, float], task: tuple[Array, Array]
) -> tuple[Array, Array, float]:
    (units, compiled, gap), (x, draws) = job, task
    batch, problem = Batch(units, x, draws), units.problem
    values, y = np.full(len(draws), np.nan), np.full((len(draws), len(problem.q)), np.nan)
    work, solver, options = 500.0, None, {"mip_rel_gap": ROUGH_GAP} if gap else {}
    if compiled:
        values, y, work = solve_whole(batch, draws, gap)
    for i in np.flatnonzero(np.isnan(values)):
        if (values == np.inf).any():  # the plan has failed already
            values[i] = np.inf
            continue
        solver = solver or ScenarioSolver(batch, draws[0], None, **options)
        values[i] = solver.solve(draws[i], batch.shifts[i])
        y[i], work = solver.program.x, work + highs_price(problem) * (3 if compiled else 1)
    return values, y, work + 500


def blocks(bracket: Bracket, which: Indices, most: int = 128) -> list[Indices]:
    """The scenarios in blocks, whose size depends on the problem alone."""
    size = np.clip(min(6000 // sum(bracket.problem.W.shape), len(bracket.draws) // 8), 1, most)
    return np.split(which, range(size, len(which), size))


class Pricing:
    """Solves the second stages for a search, and books the work."""

    def __init__(self, bracket: Bracket) -> None:
        self.bracket, problem = bracket, bracket.problem
        self._units, self._asked = Units(problem), len(bracket.draws) * bracket.repeats
        self.keeps_y = len(bracket.draws) * len(problem.q) <= MOST_KEPT

    def solve(self, x: Array, which: Indices, gap: float = 0.0) -> tuple[Array, Array]:
        """Some scenarios' values, roughly if there is a `gap`, and their y.

        Once a value is inf, the later ones are too.
        """
        bracket, values = self.bracket, np.full(len(which), np.inf)
        y, done = np.full((len(which), len(bracket.problem.q) * self.keeps_y), np.nan), 0
        tasks = ((x, bracket.draws[block]) for block in blocks(bracket, which))
        job = self._units, worth_branching(bracket.problem, self._asked), gap
        self._asked += len(which) * bracket.repeats
        for found, points, work in bracket.pool.map(_price_block, job, tasks):
            part, done = slice(done, done + len(found)), done + len(found)
            values[part], y[part] = found, points[:, : y.shape[1]]
            bracket.work, bracket.solved = bracket.work + work, bracket.solved + len(found)
            if (found == np.inf).any():
                break
        return values, y

    def offer(self, x: Array, values: Array, y: Array, best_y: bool = True) -> None:
        """Offer a plan with all its scenarios' values."""
        bracket = self.bracket
        if np.isfinite(values).all():
            value = float(bracket.c @ x + bracket.weights @ values)
            terms = float(bracket.weights @ abs(values))
            bracket.offer(x, value, terms, y if self.keeps_y else None, best_y)
        elif not (values == np.inf).any():
            bracket.unbounded = True

    def try_plan(self, x: Array, gap: float = 0.0) -> None:
        """Price and offer a plan, unless it breaks a first-stage constraint."""
        problem, every = self.bracket.problem, np.arange(len(self.bracket.draws))
        if not problem.region.violation(x, problem.integrality):
            self.offer(x, *self.solve(x, every, gap), best_y=not gap)
