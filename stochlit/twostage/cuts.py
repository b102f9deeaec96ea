"""One pass over the scenarios: the sample average at a point, and the cuts that it yields."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.sampling import Block, Sample
from stochlit.core.workers import Pool
from stochlit.twostage.compiled import Statuses, no_bases
from stochlit.twostage.oracle import Memory, Recourse, RecourseOracle, block_size
from stochlit.twostage.problem import TwoStageProblem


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


MOST_FEASIBILITY_CUTS = 20  # from one block in one pass


def make_cuts(
    problem: TwoStageProblem, draws: Array, weights: Array, answer: Recourse, groups: int
) -> Cuts:
    """Sum the scenarios' cuts over `groups` runs of neighbours."""
    finite, infeasible = np.isfinite(answer.values), np.flatnonzero(answer.values == np.inf)
    starts = np.arange(groups) * len(draws) // groups
    every = problem.slopes(draws, answer.duals)
    slopes = np.add.reduceat(np.where(finite[:, None], weights[:, None] * every, 0.0), starts)
    costs = np.where(finite, answer.values, 0.0)
    levels = np.add.reduceat(weights * costs, starts)
    for value in (-np.inf, np.inf):
        levels[np.logical_or.reduceat(answer.values == value, starts)] = value
    c, at = weights.sum() * problem.c, problem.placed["c"]
    c[at.rows] = weights @ draws[:, at.source]
    return Cuts(
        problem.sign * c,
        levels,
        slopes,
        answer.offsets[infeasible],
        every[infeasible],
        float(weights @ abs(costs)),
    )


def deepest(depths: Array, normals: Array) -> tuple[Array, Array]:
    """The deepest feasibility cuts, of which no two are parallel."""
    order = np.argsort(-depths, kind="stable")
    if len(order) > 1:
        order = order[np.sort(np.unique(normals[order].round(12), axis=0, return_index=True)[1])]
    return depths[order[:MOST_FEASIBILITY_CUTS]], normals[order[:MOST_FEASIBILITY_CUTS]]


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
    answer = oracle.solve(x, draws, bases)
    cuts = make_cuts(problem, draws, weights, answer, part.groups)
    if len(cuts.depths):
        infeasible = answer.values == np.inf
        (side, shifts), rays = problem.right_sides(x, draws[infeasible]), answer.duals[infeasible]
        depths = cuts.depths + rays @ side + np.sum(rays[:, problem.moving_rows] * shifts, axis=1)
        depths, normals = deepest(depths, cuts.normals)
        cuts = replace(cuts, depths=depths, normals=normals)
    return cuts, replace(part, memory=oracle.memory, bases=bases)


GROUPS = 256
PART_WORK = 8000  # rough microseconds; a smaller task is not worth sending to a worker
MOST_STORED = 2**29  # bytes of per-scenario bases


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
        self.oracle, self.price, self.scenarios, self.problem = (
            oracle,
            price,
            scenarios,
            oracle.problem,
        )
        self.pool, self.check, self.solved = pool, check, 0
        self.size = N = len(scenarios[0]) if isinstance(scenarios, tuple) else scenarios.size
        count = max(
            math.ceil(N / block_size(self.problem)),
            2 ** int(np.clip(np.log2(N * price / PART_WORK) + 0.5, 0, 3)),
        )
        if (
            not oracle.compiled and price < 40
        ):  # the cache answers, and blocks would each relearn it
            count = math.ceil(N / block_size(self.problem))
        count = min(count, N)
        groups = groups or GROUPS
        each, edges = math.ceil(groups / count), (np.arange(count + 1) * N // count).tolist()
        keep = oracle.compiled and N * sum(self.problem.W.shape) <= MOST_STORED
        self.parts = [
            Part(
                slice(a, b) if isinstance(scenarios, tuple) else Block("all", (), a, b - a, N),
                min(each, b - a),
                bases=no_bases(self.problem, b - a) if keep else None,
            )
            for a, b in itertools.pairwise(edges)
        ]

    def cuts(self, x: Array) -> Cuts:
        found, tasks = [], [(x, part) for part in self.parts]
        pool = self.pool if len(tasks) > 1 else Pool()
        for k, (cuts, part) in enumerate(pool.map(_cut_part, (self.oracle, self.scenarios), tasks)):
            self.parts[k] = part
            found.append(cuts)
            if k + 1 < len(tasks):
                self.check()
        self.solved += self.size
        levels, slopes, depths, normals = (
            np.concatenate([getattr(cuts, name) for cuts in found])
            for name in ("levels", "slopes", "depths", "normals")
        )
        c, magnitude = (
            np.sum([cuts.c for cuts in found], axis=0),
            sum(cuts.magnitude for cuts in found),
        )
        return Cuts(c, levels, slopes, *deepest(depths, normals), magnitude)
