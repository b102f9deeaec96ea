"""The oracle's slow path: one scenario at a time, from its own last basis or its neighbour's."""

import math
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Indices
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.run.deadline import in_force
from stochlit.linear.highs import INTEGER_OPTIONS, Basis
from stochlit.linear.program import LinearProgram, elastic_program
from stochlit.twostage.oracle.batch import Batch
from stochlit.twostage.oracle.cache import MOST_ROWS
from stochlit.twostage.oracle.compiled import Statuses
from stochlit.twostage.problem import TwoStageProblem

# Steepest-edge weights would be computed afresh for each scenario's basis.
LARGE_OPTIONS: dict[str, Any] = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}

Starts = list[tuple[Basis | None, Basis | None]]  # of each scenario's program, and its elastic one
Bases = Statuses | Starts


def is_large(problem: TwoStageProblem) -> bool:
    """Whether the second stage is linear, and so large that pivots are most of HiGHS's work."""
    return len(problem.h) > MOST_ROWS and not problem.y_integrality.any()


class ScenarioSolver:
    """The second stage at one x, for one draw after another."""

    def __init__(self, batch: Batch, draw: Array, basis: Basis | None, **more: Any) -> None:
        self.problem = problem = batch.units.problem
        sides = (batch.side + problem.row_low, batch.side + problem.row_high)
        self.region = Polyhedron(batch.units.W, *sides, problem.y_low, problem.y_high)
        self.integer = bool(problem.y_integrality.any())
        self._scales, self._sizes = batch.scales, batch.sizes
        options = INTEGER_OPTIONS if self.integer else {"presolve": "off"}
        options = (LARGE_OPTIONS if is_large(problem) else options) | more
        self.starts: Starts | None = None
        costs, whole = problem.costs("q", draw[None])[0], problem.y_integrality
        self.program = LinearProgram(
            costs, self.region, whole, scales=self._scales, sizes=self._sizes, **options
        )
        if basis is not None:
            self.program.start_from(basis)
        self._elastic: LinearProgram | None = None
        self._rows = problem.moving_rows.astype(np.int32)
        self._low, self._high = sides[0][self._rows], sides[1][self._rows]

    def _load(self, program: LinearProgram, draw: Array, shift: Array) -> None:
        program.set_sides(self._rows, self._low + shift, self._high + shift)
        if W := self.problem.placed["W"]:
            program.set_entries(W.rows, W.columns, draw[W.source])

    def _run(self, program: LinearProgram, number: int) -> str:
        if self.starts is None:
            return program.solve()
        own, elastic = self.starts[number]
        if start := own if program is self.program else elastic:
            program.start_from(start)
        status, end = program.solve(), program.basis()
        self.starts[number] = (end, elastic) if program is self.program else (own, end)
        return status

    def solve(self, draw: Array, shift: Array, number: int = 0) -> float:
        """The optimal value: inf if infeasible and -inf if unbounded."""
        in_force().check()
        self._load(self.program, draw, shift)
        if q := self.problem.placed["q"]:
            self.program.set_costs(self.problem.sign * draw[q.source], q.rows)
        status = self._run(self.program, number)
        if status == "optimal":
            return self.program.value
        return math.inf if status == "infeasible" else -math.inf

    def violation(self, draw: Array, shift: Array, number: int = 0) -> tuple[float, Array]:
        """The least total violation of the rows, each in its own unit, and its duals."""
        if self._elastic is None:
            self._elastic = elastic_program(self.region, self._scales, self._sizes)
        self._load(self._elastic, draw, shift)
        if (status := self._run(self._elastic, number)) != "optimal":
            raise SolverError(f"HiGHS found the elastic second stage {status}")
        return self._elastic.value, self._elastic.row_duals

    def basic_solution(self, side: Array) -> tuple[Indices, Array]:
        """The last solve's basic columns of (W, -I), and its z."""
        basic, y, rows = self.program.basic_solution()
        return basic, np.r_[y, rows - side]


def highs_price(problem: TwoStageProblem) -> float:
    """What one scenario costs in HiGHS, in rough microseconds."""
    linear = 70 + 0.6 * sum(problem.W.shape) + 3 * len(problem.placed["W"])
    return float(linear * (50 if problem.y_integrality.any() else 1))
