"""Each scenario's own problem, in which it may choose x, at a price."""

from dataclasses import dataclass, replace

import numpy as np

from stochlit.core.checks import Array, Indices
from stochlit.core.errors import SolverError
from stochlit.core.run.deadline import in_force
from stochlit.linear.branching.batch import IntegerBatch, Programs
from stochlit.linear.highs import INTEGER_OPTIONS
from stochlit.linear.program import LinearProgram
from stochlit.linear.scaling import Equilibration
from stochlit.twostage.diagnosis.recession import recession
from stochlit.twostage.forms import extensive_form
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.pricing import blocks
from stochlit.twostage.oracle.solver import highs_price
from stochlit.twostage.oracle.units import usual_sizes
from stochlit.twostage.oracle.whole import BRANCHING_WORK
from stochlit.twostage.problem import TwoStageProblem

ROUNDS = 30  # typical of a run; used only to plan the effort


@dataclass(frozen=True, eq=False)
class Replies:
    """For each scenario, a `bound` on its least priced cost, and a plan x with its cost.

    x is NaN where no better plan was found. Where the bound is -inf, x is a direction in which the
    priced cost falls for ever, and the cost is that of one step.
    """

    bounds: Array
    x: Array
    costs: Array
    work: float

    def bound(self, weights: Array) -> float:
        """The Lagrangian bound; inf if a scenario is infeasible."""
        if np.isfinite(self.bounds).all():
            return float(weights @ self.bounds)
        return np.inf if (self.bounds == np.inf).any() else -np.inf


class _Shape:
    """What the scenarios' programs share. Their variables are x, and then y."""

    def __init__(self, problem: TwoStageProblem, draws: Array, solves: float) -> None:
        self.problem, (k, n) = problem, problem.region.A.shape
        self.whole = np.r_[problem.integrality, problem.y_integrality]
        self.form = form = extensive_form(problem, usual_sizes(draws[:32])[None], np.ones(1))[1]
        sides, bounds = np.array([form.row_low, form.row_high]), np.array([form.low, form.high])
        self.scales = Equilibration(form.A, self.whole).fitted(sides, bounds)
        T, W = problem.placed["T"], problem.placed["W"]
        self.source, self.batch = np.r_[T.source, W.source], None
        self.price = 10_000 + 100.0 * sum(form.A.shape) + highs_price(problem) / 50
        if solves * self.price > 4 * BRANCHING_WORK and IntegerBatch.fits(form.A.shape):
            places = k + np.r_[T.rows, W.rows], np.r_[T.columns, n + W.columns]
            self.batch = IntegerBatch(form.A, self.whole, places, self.scales)

    def programs(self, costs: Array, draws: Array) -> Programs:
        problem, first, N = self.problem, self.problem.region, len(draws)
        h = np.tile(problem.h, (N, 1))
        h[:, problem.placed["h"].rows] = draws[:, problem.placed["h"].source]
        low = np.c_[np.tile(first.row_low, (N, 1)), h + problem.row_low]
        high = np.c_[np.tile(first.row_high, (N, 1)), h + problem.row_high]
        sizes = np.nan_to_num(abs(np.array([low, high])), posinf=0.0).min(axis=0)
        box = self.form.low, self.form.high
        return Programs(costs, low, high, *box, draws[:, self.source], sizes)

    def by_highs(self, costs: Array, draw: Array) -> tuple[float, Array]:
        in_force().check()
        region = extensive_form(self.problem, draw[None], np.ones(1))[1]
        program = LinearProgram(costs, region, self.whole, scales=self.scales, **INTEGER_OPTIONS)
        if (status := program.solve()) != "unbounded":
            return (program.bound, program.x) if status == "optimal" else (np.inf, np.nan * costs)
        units = self.scales[1]
        cone = extensive_form(
            recession(self.problem, units[: len(self.problem.c)]), draw[None], np.ones(1)
        )[1]
        box = replace(cone, low=np.maximum(cone.low, -units), high=np.minimum(cone.high, units))
        if (program := LinearProgram(costs, box)).solve() != "optimal":
            raise SolverError("an unbounded scenario has no direction")
        return -np.inf, program.x


def _is_hopeless(bounds: Array, known: Array) -> bool:
    """Whether a scenario is infeasible, or unbounded before it has any plan."""
    return bool(np.any(np.isinf(bounds) & (known == np.inf)))


def _reply(shape: _Shape, task: tuple[Array, Array, Array, float]) -> Replies:
    (draws, prices, known, gap), problem = task, shape.problem
    plain = np.c_[problem.costs("c", draws), problem.costs("q", draws)]
    costs, n = plain.copy(), len(problem.c)
    costs[:, :n] += prices
    bounds, points, work = np.full(len(draws), np.nan), np.full(costs.shape, np.nan), 0.0
    if shape.batch:
        values, points, work = shape.batch.solve(shape.programs(costs, draws), known, gap)
        bounds = values - gap
    for i in np.flatnonzero(np.isnan(bounds)):
        (bounds[i], points[i]), work = shape.by_highs(costs[i], draws[i]), work + shape.price
        if _is_hopeless(bounds[i], known[i]):
            break
    return Replies(bounds, points[:, :n], (plain * points).sum(axis=1), work + 500)


class Subproblems:
    def __init__(self, bracket: Bracket) -> None:
        self.bracket, N = bracket, len(bracket.draws)
        self._shape = _Shape(bracket.problem, bracket.draws, ROUNDS * N * bracket.repeats)
        self._blocks: list[Indices] = blocks(bracket, np.arange(N), 16)

    def solve(self, prices: Array, known: Array, gap: float = 0.0) -> Replies:
        """Minimize cost plus ``prices[s] @ x`` to within `gap`; `known` values can be had."""
        bracket = self.bracket
        tasks = ((bracket.draws[b], prices[b], known[b], gap) for b in self._blocks)
        parts = []
        for block, part in zip(
            self._blocks, bracket.pool.map(_reply, self._shape, tasks), strict=True
        ):
            parts.append(part)
            if _is_hopeless(part.bounds, known[block]):  # the others could change nothing
                break
        work = sum(part.work for part in parts)
        bracket.work, bracket.solved = bracket.work + work, bracket.solved + len(known)
        bounds, x, costs = (
            np.concatenate([vars(part)[name] for part in parts])
            for name in ("bounds", "x", "costs")
        )
        return Replies(bounds, x, costs, work)
