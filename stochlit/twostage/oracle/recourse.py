# Generated from book/inside/oracle.ipynb; edit that, not this.
"""Second-stage values and duals for batches of scenarios."""

import copy
import math

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.oracle.batch import Batch, Memory, Recourse
from stochlit.twostage.oracle.cache import MOST_NUMBERS, MOST_ROWS, TAX, PieceCache
from stochlit.twostage.oracle.compiled import CompiledStage, no_bases
from stochlit.twostage.oracle.pieces import Piece, StandardForm
from stochlit.twostage.oracle.solver import Bases, ScenarioSolver, highs_price, is_large
from stochlit.twostage.oracle.units import Units
from stochlit.twostage.oracle.whole import solve_whole
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["RecourseOracle"]


class RecourseOracle:
    """Solves a problem's second stage for batches of draws, and learns its optimal bases.

    `solves` counts the scenarios that went to HiGHS. An oracle serves one thread at a time.
    """

    def __init__(self, problem: TwoStageProblem) -> None:
        (m, p), integer = problem.W.shape, problem.y_integrality.any()
        self.problem, self.units, self.solves = problem, Units(problem), 0
        self.memory = Memory(PieceCache(m, p, highs_price(problem)), no_bases(problem, 1)[0])
        cacheable = (
            not (integer or problem.placed["W"]) and m <= MOST_ROWS and m * p <= MOST_NUMBERS
        )
        self._form = StandardForm(self.units) if cacheable else None
        self.compiled: CompiledStage | None = None
        self.branching = False  # whether integer programs go to the compiled search first

    def solve(self, x: Array, draws: Array, bases: Bases | None = None) -> Recourse:
        """The second stage at x, for draws of shape (N, d) from `problem.distribution`.

        Each draw starts from its own place in `bases`, as made by `room_for_bases`, and updates it.
        """
        batch, memory, solver = Batch(self.units, x, draws), self.memory, None
        if self.compiled:
            known = bases if isinstance(bases, np.ndarray) else no_bases(self.problem, len(draws))
            sides = batch.sides()
            batch.adopt(
                sides, *self.compiled.solve(self.problem, sides, draws, known, memory.central)
            )
        cache = memory.cache
        if self.branching:
            values, _, work = solve_whole(batch, draws)
            batch.adopt(batch.sides(), values, np.full_like(batch.answer.duals, np.nan))
            cache.spent += work
        cache.balance += TAX * cache.solve_price * len(batch.open)
        for piece in cache.ranked():
            if batch.open.size and cache.balance > 0:
                batch.settle(piece, cache.attempt(piece, batch.side, batch.terms, batch.scenarios))
        while batch.open.size:
            if solver is None:  # a new model in each call leaves no hidden state behind
                solver = ScenarioSolver(batch, draws[0], memory.basis)
                solver.starts = bases if isinstance(bases, list) else None
            if new := self._solve_next(solver, batch, draws):
                cache.add(new)
                batch.settle(new, cache.attempt(new, batch.side, batch.terms, batch.scenarios))
        if solver is not None:
            memory.basis = solver.program.basis() or memory.basis
        return batch.answer

    def _solve_next(self, solver: ScenarioSolver, batch: Batch, draws: Array) -> Piece | None:
        """Answer one open scenario with HiGHS; return its piece if the cache can afford one."""
        (i, side), answer, cache = batch.take(), batch.answer, self.memory.cache
        value = answer.values[i] = solver.solve(draws[i], batch.shifts[i], i)
        self.solves += 1
        if solver.integer or value == -math.inf:
            answer.duals[i] = answer.offsets[i] = np.nan
            return None
        if value == math.inf:
            level, duals = solver.violation(draws[i], batch.shifts[i], i)
        else:
            level, duals = value, solver.program.row_duals
        answer.duals[i], answer.offsets[i] = duals, level - duals @ side
        if self._form is None or cache.balance < cache.build_price:
            return None
        cache.charge(cache.build_price)
        if value == math.inf:
            return self._form.ray_piece(duals, answer.offsets[i])
        # HiGHS has no basis for an answer that was refined, or for a program without coefficients.
        if solver.program.refined or not self.problem.W.count_nonzero():
            return None
        return self._form.piece(*solver.basic_solution(side))

    def room_for_bases(self, count: int) -> Bases | None:
        """Where `count` scenarios can keep their bases from call to call, if that pays."""
        if self.compiled:
            return no_bases(self.problem, count)
        return [(None, None)] * count if is_large(self.problem) else None

    def fork(self, memory: Memory | None = None) -> "RecourseOracle":
        """An oracle that knows what this one does, or `memory`, and learns apart from here on."""
        twin = copy.copy(self)
        twin.memory = (memory or self.memory).copy()
        return twin

    @property
    def work(self) -> float:
        """The effort of HiGHS and the cache so far in rough microseconds, computed from counts."""
        return self.memory.cache.spent + self.solves * self.memory.cache.solve_price
