"""One pass over the scenarios, in blocks that workers can share.

Each block carries its solver state from pass to pass. Late in a run x hardly moves, and most
scenarios then need no pivot at all.
"""

import copy
import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.run.deadline import in_force
from stochlit.core.run.workers import Pool
from stochlit.core.sampling import Block, Sample
from stochlit.twostage.diagnosis.recession import recession
from stochlit.twostage.lshaped.cuts import Cuts, deepest, make_cuts
from stochlit.twostage.oracle.batch import Memory
from stochlit.twostage.oracle.blocks import block_size
from stochlit.twostage.oracle.recourse import RecourseOracle
from stochlit.twostage.oracle.solver import Bases
from stochlit.twostage.problem import TwoStageProblem

Draws = tuple[Array, Array] | Sample  # draws with their weights, or the recipe for them


@dataclass(frozen=True, eq=False)
class Part:
    """A block of scenarios, with the solver state that travels with it."""

    source: Block | slice
    groups: int
    memory: Memory | None = None
    bases: Bases | None = None


def _cut_part(job: tuple[RecourseOracle, Draws], task: tuple[Array, Part]) -> tuple[Cuts, Part]:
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
LEAST_COMPILED = 48  # scenarios in a block; with fewer, Python takes as long as the pivots
COSTLY = 1000  # rough microseconds for one scenario
MOST_STORED = 2**29  # bytes of per-scenario bases


def default_groups(n: int, work: float) -> int:
    """More cuts a pass for more entries of x, and for passes that take more `work`."""
    wanted = 8 * max(n, 4) * np.clip(math.sqrt(work / 5e4), 0.5, 4)
    return int(max(min(wanted, 2048, 2**18 / n), 16))


def count_parts(oracle: RecourseOracle, price: float, N: int) -> int:
    """Enough blocks to share out, unless the cache answers: each block would have to relearn it."""
    cached = not oracle.compiled and price < oracle.memory.cache.solve_price / 2
    shares = 1 if cached else 2 ** int(np.clip(np.log2(N * price / PART_WORK) + 0.5, 0, 3))
    while oracle.compiled and shares > 2 and N < LEAST_COMPILED * shares:
        shares //= 2
    return min(N, max(shares, math.ceil(N / block_size(oracle.problem))))


def has_ray(problem: TwoStageProblem, draws: Array) -> bool:
    """Whether the first draw's relaxed second stage is unbounded wherever it is feasible."""
    origin = np.zeros(len(problem.c))
    far = RecourseOracle(recession(problem, origin + 1))
    with suppress(SolverError):
        return bool(far.solve(origin, draws[:1]).values[0] == -np.inf)
    return False


class SampleAverage:
    """The function to minimize. `price` is the oracle's."""

    def __init__(
        self,
        oracle: RecourseOracle,
        price: float,
        scenarios: Draws,
        pool: Pool,
        groups: int | None = None,
    ) -> None:
        self.oracle, self.problem, self.price = oracle, oracle.problem, price
        self.scenarios, self.pool, self.solved = scenarios, pool, 0
        self.size = N = len(scenarios[0]) if isinstance(scenarios, tuple) else scenarios.size
        count = count_parts(oracle, price, N)
        each = math.ceil((groups or default_groups(len(self.problem.c), N * price)) / count)
        keep = N * sum(self.problem.W.shape) <= MOST_STORED
        self.parts = [
            Part(
                slice(a, b) if isinstance(scenarios, tuple) else Block("all", (), a, b - a, N),
                min(each, b - a),
                bases=oracle.room_for_bases(b - a) if keep else None,
            )
            for a, b in itertools.pairwise(k * N // count for k in range(count + 1))
        ]

    def has_ray(self) -> bool:
        """Whether a costly second stage is seen to be unbounded wherever it is feasible.

        One solve shows that; a pass would spend seconds on each scenario's proof.
        """
        costly = self.price > COSTLY
        return (
            costly
            and isinstance(self.scenarios, tuple)
            and has_ray(self.problem, self.scenarios[0])
        )

    def without_costs(self) -> "SampleAverage":
        """An average with the same feasibility cuts, that is spared the proofs of unboundedness."""
        if self.price <= COSTLY or self.problem.placed["q"]:
            return self
        free = copy.copy(self.problem)
        free.q = np.zeros_like(free.q)
        return SampleAverage(RecourseOracle(free), self.price, self.scenarios, self.pool)

    def cuts(self, x: Array, hasty: bool = False) -> Cuts:
        """One pass over all blocks.

        A `hasty` pass over costly scenarios ends soon after the first feasibility cut, and then
        lacks the other blocks' groups.
        """
        found: list[dict[str, Any]] = []
        count, job = len(self.parts), (self.oracle, self.scenarios)
        pool, hasty = self.pool if count > 1 else Pool(), hasty and self.price > COSTLY
        while len(found) < count and not any(len(f["depths"]) for f in found):
            end = max(2, 2 * len(found)) if hasty else count
            tasks = [(x, part) for part in self.parts[len(found) : end]]
            for cuts, part in pool.map(_cut_part, job, tasks):
                self.parts[len(found)] = part
                found.append(vars(cuts))
                if len(found) < count:
                    in_force().check()
        self.solved += len(found) * self.size // count
        stacked = ("levels", "slopes", "depths", "normals")
        fields: dict[str, Any] = {
            name: np.concatenate([f[name] for f in found]) for name in stacked
        }
        fields |= {name: sum(f[name] for f in found) for name in ("c", "magnitude", "square")}
        fields["depths"], fields["normals"] = deepest(fields["depths"], fields["normals"])
        return Cuts(**fields)
