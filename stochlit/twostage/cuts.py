# Generated from book/practice/decomposition.ipynb; edit that, not this.
"""One pass over the scenarios: the sample average at a point, and the cuts that it yields."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.sampling import Block, Sample
from stochlit.core.workers import Pool
from stochlit.twostage.compiled import Statuses, no_bases
from stochlit.twostage.oracle import Memory, Recourse, RecourseOracle, block_size
from stochlit.twostage.problem import TwoStageProblem

__all__ = []


@dataclass(frozen=True, eq=False)
class Cuts:
    """What some scenarios say at a point x. Everything is weighted and signed for minimization.

    Group g costs at least ``levels[g] + slopes[g] @ (z - x)`` at any z; its level is inf if it has
    an infeasible scenario. A feasible z has ``depths + normals @ (z - x) <= 0``.
    """

    c: Array
    levels: Array
    slopes: Array
    depths: Array
    normals: Array
    magnitude: float  # the mean absolute recourse cost
    square: float  # the mean squared cost


MOST_FEASIBILITY_CUTS = 20  # in one pass


def deepest(depths: Array, normals: Array) -> tuple[Array, Array]:
    """The deepest feasibility cuts, of which no two have the same normal."""
    order = np.argsort(-depths, kind="stable")
    if len(order) > 1:
        order = order[np.sort(np.unique(normals[order].round(12), axis=0, return_index=True)[1])]
    return depths[order[:MOST_FEASIBILITY_CUTS]], normals[order[:MOST_FEASIBILITY_CUTS]]


def feasibility_cuts(
    problem: TwoStageProblem, x: Array, draws: Array, answer: Recourse
) -> tuple[Array, Array]:
    """The depths and normals of the cuts from the infeasible draws."""
    if not (infeasible := answer.values == np.inf).any():
        return np.empty(0), np.empty((0, len(x)))
    (side, shifts), rays = problem.right_sides(x, draws[infeasible]), answer.duals[infeasible]
    moved = np.sum(rays[:, problem.moving_rows] * shifts, axis=1)
    return deepest(
        answer.offsets[infeasible] + rays @ side + moved, problem.slopes(draws[infeasible], rays)
    )


def make_cuts(
    problem: TwoStageProblem, x: Array, draws: Array, weights: Array, answer: Recourse, groups: int
) -> Cuts:
    """Sum the scenarios' cuts over `groups` runs of neighbours."""
    finite, starts = np.isfinite(answer.values), np.arange(groups) * len(draws) // groups
    costs, slopes = np.where(finite, answer.values, 0.0), problem.slopes(draws, answer.duals)
    slopes[~finite] = 0.0
    levels = np.add.reduceat(weights * costs, starts)
    for value in (-np.inf, np.inf):
        levels[np.logical_or.reduceat(answer.values == value, starts)] = value
    c, at = weights.sum() * problem.c, problem.placed["c"]
    c[at.rows] = weights @ draws[:, at.source]
    return Cuts(
        problem.sign * c,
        levels,
        np.add.reduceat(weights[:, None] * slopes, starts),
        *feasibility_cuts(problem, x, draws, answer),
        magnitude=float(weights @ abs(costs)),
        square=float(weights @ (problem.first_cost(x, draws) + costs) ** 2),
    )


Scenarios = tuple[Array, Array] | Sample  # draws with their weights, or the recipe for them


@dataclass(frozen=True, eq=False)
class Part:
    """A block of scenarios, with the solver state that travels with it."""

    source: Block | slice
    groups: int
    memory: Memory | None = None
    bases: Statuses | None = None


def _cut_part(job: tuple[RecourseOracle, Scenarios], task: tuple[Array, Part]) -> tuple[Cuts, Part]:
    (oracle, scenarios), (x, part) = job, task
    problem, oracle = oracle.problem, oracle.fork(part.memory)
    if isinstance(part.source, slice):
        assert isinstance(scenarios, tuple)
        draws, weights = scenarios[0][part.source], scenarios[1][part.source]
    else:
        draws, weights = part.source.load(problem.distribution)
    bases = None if part.bases is None else part.bases.copy()
    cuts = make_cuts(problem, x, draws, weights, oracle.solve(x, draws, bases), part.groups)
    return cuts, replace(part, memory=oracle.memory, bases=bases)


PART_WORK = 2000  # rough microseconds; a smaller task is not worth sending to a worker
MOST_STORED = 2**29  # bytes of per-scenario bases


def default_groups(n: int, work: float) -> int:
    """More cuts a pass for more entries of x, and for passes that take more `work`."""
    wanted = 8 * max(n, 4) * np.clip(math.sqrt(work / 5e4), 0.5, 4)
    return int(max(min(wanted, 2048, 2**18 / n), 16))


def count_parts(oracle: RecourseOracle, price: float, N: int) -> int:
    """Enough blocks to share out, unless the cache answers: each block would have to relearn it."""
    cached = not oracle.compiled and price < oracle.memory.cache.solve_price / 2
    shares = 1 if cached else 2 ** int(np.clip(np.log2(N * price / PART_WORK) + 0.5, 0, 3))
    return min(N, max(shares, math.ceil(N / block_size(oracle.problem))))


class SampleAverage:
    """The function to minimize. `price` is the oracle's; `check` is called between blocks."""

    def __init__(
        self,
        oracle: RecourseOracle,
        price: float,
        scenarios: Scenarios,
        pool: Pool,
        check: Callable[[], None] = lambda: None,
        groups: int | None = None,
    ) -> None:
        self.oracle, self.problem, self.price = oracle, oracle.problem, price
        self.scenarios, self.pool, self.check, self.solved = scenarios, pool, check, 0
        self.size = N = len(scenarios[0]) if isinstance(scenarios, tuple) else scenarios.size
        count = count_parts(oracle, price, N)
        each = math.ceil((groups or default_groups(len(self.problem.c), N * price)) / count)
        keep = oracle.compiled and N * sum(self.problem.W.shape) <= MOST_STORED
        self.parts = [
            Part(
                slice(a, b) if isinstance(scenarios, tuple) else Block("all", (), a, b - a, N),
                min(each, b - a),
                bases=no_bases(self.problem, b - a) if keep else None,
            )
            for a, b in itertools.pairwise(k * N // count for k in range(count + 1))
        ]

    def cuts(self, x: Array) -> Cuts:
        """One pass over all blocks."""
        found, tasks = [], [(x, part) for part in self.parts]
        pool = self.pool if len(tasks) > 1 else Pool()
        for k, (cuts, part) in enumerate(pool.map(_cut_part, (self.oracle, self.scenarios), tasks)):
            self.parts[k] = part
            found.append(vars(cuts))
            if k + 1 < len(tasks):
                self.check()
        self.solved += self.size
        stacked = ("levels", "slopes", "depths", "normals")
        fields: dict[str, Any] = {
            name: np.concatenate([f[name] for f in found]) for name in stacked
        }
        fields |= {name: sum(f[name] for f in found) for name in ("c", "magnitude", "square")}
        fields["depths"], fields["normals"] = deepest(fields["depths"], fields["normals"])
        return Cuts(**fields)
