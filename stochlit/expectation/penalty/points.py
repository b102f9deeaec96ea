# Generated from book/papers/penalty.ipynb; edit that, not this.
"""Averages at a point that never repeat an evaluation, and a line search among such points."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from stochlit.core.checks import Array, Indices
from stochlit.expectation.parts import NotFinite
from stochlit.expectation.penalty.stream import CumulativeSample, row_values, slope_sum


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
            new = self.sample.run.pool.map(row_values, self._job, draws)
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
                self.sample.run.pool.map(slope_sum, self._job, blocks), self._slopes[known]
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
