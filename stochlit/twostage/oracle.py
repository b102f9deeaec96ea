# Generated from book/foundations/oracle.ipynb; edit that, not this.
"""Second-stage values and duals for batches of scenarios."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask
from stochlit.core.errors import SolverError
from stochlit.core.highs import LinearProgram, cost_unit
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.sampling import BLOCK_SIZE
from stochlit.core.workers import Pool
from stochlit.twostage.bases import MOST_NUMBERS, MOST_ROWS, TAX, Piece, PieceCache, StandardForm
from stochlit.twostage.compiled import CompiledStage, Statuses, can_compile, no_bases
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["Recourse", "RecourseOracle"]


class ScenarioSolver:
    """The second stage in HiGHS at one x, for one draw after another."""

    def __init__(self, problem: TwoStageProblem, side: Array, unit: float, basis: Any) -> None:
        self.problem, self.side, self.unit = problem, side, unit
        sides = (side + problem.row_low, side + problem.row_high)
        self.region = Polyhedron(problem.W, *sides, problem.y_low, problem.y_high)
        self.integer = bool(problem.y_integrality.any())
        options = {"mip_rel_gap": 1e-9} if self.integer else {"presolve": "off"}
        costs = problem.sign * problem.q / unit
        self.program = LinearProgram(costs, self.region, problem.y_integrality, **options)
        if basis is not None:
            self.program.highs.setBasis(basis)
        self._elastic: LinearProgram | None = None
        self._rows = problem.moving_rows.astype(np.int32)
        self._low, self._high = sides[0][self._rows], sides[1][self._rows]

    def _load(self, highs: Any, draw: Array, shift: Array) -> None:
        highs.changeRowsBounds(len(shift), self._rows, self._low + shift, self._high + shift)
        if W := self.problem.placed["W"]:
            for row, column, value in zip(W.rows, W.columns, draw[W.source], strict=True):
                highs.changeCoeff(row, column, value)

    def solve(self, draw: Array, shift: Array) -> float:
        """The optimal value: inf if infeasible and -inf if unbounded."""
        self._load(self.program.highs, draw, shift)
        if q := self.problem.placed["q"]:
            costs = draw[q.source] * (self.problem.sign / self.unit)
            self.program.highs.changeColsCost(len(q), q.rows.astype(np.int32), costs)
        status = self.program.solve()
        if status == "optimal":
            return self.unit * self.program.value
        return math.inf if status == "infeasible" else -math.inf

    def violation(self, draw: Array, shift: Array) -> tuple[float, Array]:
        """The least total violation of the rows, and its duals."""
        if self._elastic is None:
            m, region = len(self.side), self.region
            A = sparse.hstack([region.A, sparse.eye_array(m), -sparse.eye_array(m)])
            box = np.r_[region.low, np.zeros(2 * m)], np.r_[region.high, np.full(2 * m, np.inf)]
            costs = np.r_[np.zeros(region.size), np.ones(2 * m)]
            elastic = Polyhedron(A, region.row_low, region.row_high, *box)
            self._elastic = LinearProgram(costs, elastic, presolve="off")
        self._load(self._elastic.highs, draw, shift)
        if (status := self._elastic.solve()) != "optimal":
            raise SolverError(f"HiGHS found the elastic second stage {status}")
        return self._elastic.value, self._elastic.row_duals

    def basic_solution(self, side: Array) -> tuple[Indices, Array]:
        """The last solve's basic columns of (W, -I), and its z."""
        basic, solution = (
            self.program.highs.getBasicVariables()[1],
            self.program.highs.getSolution(),
        )
        z = np.r_[solution.col_value, solution.row_value - side]
        return np.where(basic >= 0, basic, self.region.size - 1 - basic), z


@dataclass(frozen=True, eq=False)
class Recourse:
    """The second stage of a batch of scenarios, signed for minimization.

    Attributes
    ----------
    values : shape (N,); inf for an infeasible scenario and -inf for an unbounded one.
    duals, offsets : shapes (N, m) and (N,). At every x, ``duals[i] @ (h - T @ x) + offsets[i]``
        is at most scenario i's value. For an infeasible scenario, `duals[i]` is a dual ray: the
        same expression is positive here, and at most zero wherever the scenario is feasible.
        They are NaN for unbounded scenarios and for integer recourse.
    """

    values: Array
    duals: Array
    offsets: Array


class Batch:
    """The scenarios of one call that are still open, and the answers to the others."""

    def __init__(self, problem: TwoStageProblem, x: Array, draws: Array) -> None:
        self.side, self.shifts = problem.right_sides(x, draws)
        self.moving, N = problem.moving_rows, len(draws)
        self.open = np.arange(N)
        q = problem.placed["q"]
        self.scenarios = (np.hstack([self.shifts, draws[:, q.source]]) if q else self.shifts).T
        self.answer = Recourse(np.empty(N), np.empty((N, len(self.side))), np.empty(N))

    def take(self) -> tuple[int, Array]:
        """Remove the first open scenario; return its number and its right side."""
        number, self.open, self.scenarios = self.open[0], self.open[1:], self.scenarios[:, 1:]
        side = self.side.copy()
        side[self.moving] += self.shifts[number]
        return number, side

    def sides(self) -> Array:
        """Every scenario's right side, one per row."""
        sides = np.tile(self.side, (len(self.shifts), 1))
        sides[:, self.moving] += self.shifts
        return sides

    def adopt(self, sides: Array, values: Array, duals: Array) -> None:
        """Take another solver's answers; a scenario whose value is NaN stays open."""
        self.answer = Recourse(values, duals, values - np.einsum("ij,ij->i", duals, sides))
        self.open = np.flatnonzero(np.isnan(values))
        self.scenarios = self.scenarios[:, self.open]

    def settle(self, piece: Piece, inside: Mask) -> None:
        """Answer the open scenarios that lie in a piece."""
        if not inside.any():
            return
        found, rest = np.flatnonzero(inside), np.flatnonzero(~inside)
        shifts, costs = np.split(self.scenarios.T.take(found, axis=0).T, [len(self.moving)])
        answers = piece.answer + costs.T @ piece.by_cost.T if len(costs) else piece.answer
        duals, offsets, numbers = answers[..., :-1], answers[..., -1], self.open[found]
        moved = np.einsum("...k,k...->...", duals[..., self.moving], shifts)
        self.answer.values[numbers] = (
            duals @ self.side + moved + offsets if piece.feasible else np.inf
        )
        self.answer.duals[numbers], self.answer.offsets[numbers] = duals, offsets
        self.open, self.scenarios = self.open[rest], self.scenarios.T.take(rest, axis=0).T


@dataclass(eq=False)
class Memory:
    """What an oracle has learned: its pieces, and a basis for each of its solvers to start from."""

    cache: PieceCache
    central: Statuses
    basis: Any = None

    def copy(self) -> "Memory":
        return Memory(self.cache.copy(), self.central.copy(), self.basis)

    def __getstate__(self) -> dict[str, Any]:
        basis = self.basis and (self.basis.col_status, self.basis.row_status)
        return self.__dict__ | {"basis": basis and [list(map(int, part)) for part in basis]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if statuses := self.basis:
            self.basis = basis = highspy.HighsBasis()
            parts = [list(map(highspy.HighsBasisStatus, part)) for part in statuses]
            basis.col_status, basis.row_status, basis.valid, basis.alien = *parts, True, False


def highs_price(problem: TwoStageProblem) -> float:
    """What one scenario costs in HiGHS, in rough microseconds."""
    linear = 70 + 0.6 * sum(problem.W.shape) + 3 * len(problem.placed["W"])
    return float(linear * (50 if problem.y_integrality.any() else 1))


COMPILING_WORK = 4e6  # rough microseconds of HiGHS that justify loading the compiled solver
LARGE_STAGE = 200  # rows and columns beyond which the compiled solver beats the cache


class RecourseOracle:
    """Solves a problem's second stage for batches of draws, and learns its optimal bases.

    `solves` counts the scenarios that went to HiGHS. An oracle serves one thread at a time.
    """

    def __init__(self, problem: TwoStageProblem) -> None:
        (m, p), integer = problem.W.shape, problem.y_integrality.any()
        self.problem, self.solves = problem, 0
        self.memory = Memory(PieceCache(m, p, highs_price(problem)), no_bases(problem, 1)[0])
        cacheable = (
            not (integer or problem.placed["W"]) and m <= MOST_ROWS and m * p <= MOST_NUMBERS
        )
        self._form = StandardForm(problem) if cacheable else None
        self.compiled: CompiledStage | None = None

    def solve(self, x: Array, draws: Array, bases: Statuses | None = None) -> Recourse:
        """The second stage at x, for draws of shape (N, d) from `problem.distribution`.

        The compiled solver, if in use, starts from each draw's row of `bases`, and updates it.
        """
        batch, memory, solver = Batch(self.problem, x, draws), self.memory, None
        if self.compiled:
            bases = no_bases(self.problem, len(draws)) if bases is None else bases
            sides = batch.sides()
            batch.adopt(
                sides, *self.compiled.solve(self.problem, sides, draws, bases, memory.central)
            )
        cache = memory.cache
        cache.balance += TAX * cache.solve_price * len(batch.open)
        for piece in cache.ranked():
            if batch.open.size and cache.balance > 0:
                batch.settle(piece, cache.attempt(piece, batch.side, batch.scenarios))
        while batch.open.size:
            if solver is None:  # a new model in each call leaves no hidden state behind
                unit = cost_unit(self.problem.costs("q", draws[:1]))
                solver = ScenarioSolver(self.problem, batch.side, unit, memory.basis)
            if new := self._solve_next(solver, batch, draws):
                cache.add(new)
                batch.settle(new, cache.attempt(new, batch.side, batch.scenarios))
        if solver is not None and (basis := solver.program.highs.getBasis()).valid:
            memory.basis = basis
        return batch.answer

    def _solve_next(self, solver: ScenarioSolver, batch: Batch, draws: Array) -> Piece | None:
        """Answer one open scenario with HiGHS; return its piece if the cache can afford one."""
        (i, side), answer, cache = batch.take(), batch.answer, self.memory.cache
        value = answer.values[i] = solver.solve(draws[i], batch.shifts[i])
        self.solves += 1
        if solver.integer or value == -math.inf:
            answer.duals[i] = answer.offsets[i] = np.nan
            return None
        if value == math.inf:
            level, duals = solver.violation(draws[i], batch.shifts[i])
        else:
            level, duals = value, solver.unit * solver.program.row_duals
        answer.duals[i], answer.offsets[i] = duals, level - duals @ side
        if self._form is None or cache.balance < cache.build_price:
            return None
        cache.charge(cache.build_price)
        if value == math.inf:
            return self._form.ray_piece(duals, answer.offsets[i])
        # HiGHS solves a program without coefficients by inspection, and has no basis for it.
        if not self.problem.W.count_nonzero():
            return None
        return self._form.piece(*solver.basic_solution(side), solver.unit)

    def fork(self, memory: Memory | None = None) -> "RecourseOracle":
        """An oracle that knows what this one does, or `memory`, and learns apart from here on."""
        twin = copy.copy(self)
        twin.memory = (memory or self.memory).copy()
        return twin

    @property
    def work(self) -> float:
        """The effort of HiGHS and the cache so far in rough microseconds, computed from counts."""
        return self.memory.cache.spent + self.solves * self.memory.cache.solve_price


def prepared_oracle(
    problem: TwoStageProblem,
    x: Array,
    trial: Array,
    expected: float,
    time_limit: float | None = None,
) -> tuple[RecourseOracle, float]:
    """An oracle suited to `expected` solves, and the price of one in rough microseconds."""
    oracle, width = RecourseOracle(problem), sum(problem.W.shape)
    heavy = expected * highs_price(problem) > COMPILING_WORK
    heavy = heavy and can_compile(problem, time_limit)
    if not (heavy and width > LARGE_STAGE):
        oracle.solve(x, trial)
        missed = oracle.solves / len(trial)
        if not (heavy and missed > 0.3):  # a cache that hits now will hit more often later
            return oracle, oracle.work / len(trial) * max(missed, 0.2)
    oracle.compiled = CompiledStage(problem, trial[0])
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
