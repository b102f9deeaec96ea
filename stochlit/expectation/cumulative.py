# Generated from book/papers/penalty.ipynb; edit that, not this.
"""A sample that grows and shrinks, and averages over it that never repeat an evaluation."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from stochlit.core.checks import (
    Array,
    Indices,
    as_count,
)
from stochlit.core.monitor import Monitor
from stochlit.core.sampling import BLOCK_SIZE, Sample, Seed, as_generator
from stochlit.core.workers import Pool
from stochlit.expectation.problem import ExpectationProblem, NotFinite

__all__ = []


def row_values(job: tuple[ExpectationProblem, Array], draws: Array) -> Array:
    """Each draw's objective, equalities and inequalities, of shape (N, rows)."""
    problem, x = job
    groups = problem.objective, problem.equality, problem.inequality
    return np.concatenate([group.values(x, draws) for group in groups if group.size], axis=1)


def row_slopes(job: tuple[ExpectationProblem, Array], draws: Array) -> Array:
    """Their derivatives, of shape (N, rows, n)."""
    problem, x = job
    groups = problem.objective, problem.equality, problem.inequality
    return np.concatenate([group.jacobian(x, draws) for group in groups if group.size], axis=1)


def slope_sum(job: tuple[ExpectationProblem, Array], task: tuple[Array, Array]) -> Array:
    """The weighted sum of `row_slopes` over some draws."""
    draws, weights = task
    slopes = row_slopes(job, draws)
    return np.asarray(weights @ slopes.reshape(len(draws), -1)).reshape(slopes.shape[1:])


class CumulativeSample:
    """One stream of draws, of which a sample of size N is the first N, and the cost of using it.

    With `exact`, the draws are all outcomes of a finite distribution, and must be used together.
    """

    def __init__(
        self,
        problem: ExpectationProblem,
        rng: Seed,
        run: Monitor,
        pool: Pool,
        max_nfev: int | None = None,
        exact: bool = False,
    ) -> None:
        self.problem, self.run, self.pool, self.exact = problem, run, pool, exact
        self.rows = 1 + problem.equality.size + problem.inequality.size
        self._budget = math.inf if max_nfev is None else as_count("max_nfev", max_nfev)
        self._block = int(np.clip(2**21 // (self.rows * problem.size), 16, BLOCK_SIZE))
        self._rng, law = as_generator(rng), problem.distribution
        first = Sample(law, "all").load() if exact else (law.draw(self._rng, 256), np.ones(256))
        self.draws, self.weights = first

    def blocks(self, start: int, stop: int, cost: int) -> Iterator[tuple[Array, Array]]:
        """The draws `start` to `stop` with their weights, each charged `cost` evaluations."""
        if self.run.nfev + cost * (stop - start) > self._budget:
            self.run.stop("max_iter", f"The budget of {self._budget} evaluations is spent.")
        # In fixed pieces, so that the requests do not affect the stream.
        while len(self.draws) < stop:
            more = self.problem.distribution.draw(self._rng, min(len(self.draws), 2**18))
            self.draws = np.concatenate([self.draws, more])
            self.weights = np.ones(len(self.draws))
        for first in range(start, stop, self._block):
            self.run.check_time()
            last = min(first + self._block, stop)
            self.run.nfev += cost * (last - first)
            yield self.draws[first:last], self.weights[first:last]


class Point:
    """Sample averages at one x, for any N. Row 0 is the objective; the constraints follow."""

    def __init__(self, sample: CumulativeSample, x: Array) -> None:
        self.sample, self.x, self._job = sample, x, (sample.problem, x)
        self._values = self._sums = self._squares = np.empty((0, sample.rows))
        self._slopes = {0: np.zeros((sample.rows, len(x)))}
        self._means: dict[int, Array] = {}

    def values(self, N: int) -> Array:
        """The first N draws' rows. No draw is evaluated twice."""
        if N > len(self._values):
            draws = (block for block, _ in self.sample.blocks(len(self._values), N, 1))
            new = self.sample.pool.map(row_values, self._job, draws)
            self._values = np.concatenate([self._values, *new])
        return self._values[:N]

    def mean(self, N: int) -> Array:
        if N not in self._means:
            values = self.values(N)
            self._means[N] = self.sample.weights[:N] @ values / (1 if self.sample.exact else N)
        return self._means[N]

    def jacobian(self, N: int) -> Array:
        if N not in self._slopes:
            known = max(size for size in self._slopes if size < N)
            blocks = self.sample.blocks(known, N, len(self.x))
            self._slopes[N] = sum(
                self.sample.pool.map(slope_sum, self._job, blocks), self._slopes[known]
            )
        return self._slopes[N] / (1 if self.sample.exact else N)

    def prefixes(self, sizes: Indices) -> tuple[Array, Array]:
        """The means and variances for several sample sizes, each of shape (len(sizes), rows)."""
        values, known, N = self.values(int(sizes.max())), len(self._sums), sizes[:, None]
        if len(values) > known:
            new = values[known:] - values[0]  # centring keeps the squares from cancelling
            sums, squares = (self._sums[-1], self._squares[-1]) if known else (0, 0)
            self._sums = np.concatenate([self._sums, sums + new.cumsum(axis=0)])
            self._squares = np.concatenate([self._squares, squares + (new**2).cumsum(axis=0)])
        shift = self._sums[sizes - 1] / N
        return values[0] + shift, (self._squares[sizes - 1] - N * shift**2).clip(0) / (N - 1)


def violations(problem: ExpectationProblem, means: Array) -> Array:
    """The rows with the objective and the satisfied inequalities set to zero."""
    found, first = means.copy(), 1 + problem.equality.size
    found[..., 0] = 0
    found[..., first:] = np.maximum(found[..., first:], 0)
    return found


def variable_units(problem: ExpectationProblem, x: Array) -> Array:
    """A size for each variable: that of its value, unless this is small."""
    return np.maximum(abs(x), problem.domain.typical)


def row_weights(point: Point, N: int, units: Array) -> Array:
    """Factors that give each row a size of about one over a move of one unit."""
    sizes = np.linalg.norm(point.jacobian(N) * units, axis=1)
    sizes[1:] += abs(point.mean(N)[1:])
    return np.asarray(1 / np.where(sizes > 1e-100, sizes, 1.0))


def negligible(new: Point, old: Point) -> bool:
    """Whether a step was lost in rounding."""
    return bool((abs(new.x - old.x) <= 1e-12 * abs(old.x)).all())


def armijo(
    merit: Callable[[Point], float], point: Point, d: Array, slope: float, beta: float, eta: float
) -> tuple[float, Point]:
    """The first step of 1, β, β², ... that meets (5), and its point; 0 if rounding comes first."""
    region, here, alpha = point.sample.problem.region, merit(point), 1.0
    while alpha > 1e-30 and -alpha * slope > 1e-16 * abs(here):
        x = (point.x + alpha * d).clip(region.low, region.high)
        if (x == point.x).all():
            break
        trial = Point(point.sample, x)
        with suppress(NotFinite), np.errstate(over="ignore", invalid="ignore"):
            if merit(trial) <= here + eta * alpha * slope:
                return alpha, trial
        alpha *= beta
    return 0.0, point
