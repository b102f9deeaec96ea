"""The sizes of things in a second stage, which every tolerance of the oracle is relative to."""

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.linear.scaling import Equilibration, lowest_tier, typical_size
from stochlit.twostage.problem import TwoStageProblem


class Units:
    """The second stage's matrix and costs, with typical values for their random entries."""

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem, self.T, self.W = problem, abs(problem.T), sparse.csr_array(problem.W)
        self.q, at, priced = abs(problem.q), problem.placed["W"], problem.placed["q"]
        if at or priced:
            sizes = usual_sizes(problem.distribution.draw(np.random.default_rng(0), 32))
            self.q[priced.rows], entries = sizes[priced.source], sizes[at.source]
            random = np.where(entries > 0, entries, 1.0), (at.rows, at.columns)
            self.W = sparse.csr_array(self.W + sparse.csr_array(random, self.W.shape))
        self.matrix = Equilibration(self.W, problem.y_integrality)
        self._bounds = np.array([problem.y_low, problem.y_high])
        self._ones, self._price = (
            (np.ones(len(problem.h)), np.ones(len(self.q))),
            typical_size(self.q),
        )

    def price(self, scales: tuple[Array, Array]) -> float:
        """A typical cost, in these units."""
        return self._price if scales is self._ones else typical_size(self.q * scales[1])

    def at(self, x: Array, shifts: Array) -> tuple[Array, tuple[Array, Array], float]:
        """The size of the terms in each row's side; factors for rows and y; a typical quantity."""
        problem = self.problem
        sizes = abs(problem.h) + self.T @ abs(x)
        sizes[problem.moving_rows] += usual_sizes(shifts[:32])
        sides = np.array([sizes, problem.row_low, problem.row_high])
        if sizes.any() and self.matrix.suits(typical := lowest_tier(sides)):
            return sizes, self._ones, typical
        scales = self.matrix.fitted(sides, self._bounds)
        return sizes, scales, lowest_tier(sides * scales[0])


def usual_sizes(table: Array) -> Array:
    """The geometric mean of each column's nonzero sizes, which one spike hardly moves."""
    if (sizes := abs(table)).all():
        return np.asarray(np.exp(np.log(sizes).sum(axis=0) / max(len(sizes), 1)))
    counts = np.count_nonzero(table, axis=0)
    logs = np.log(sizes, out=np.zeros(sizes.shape), where=sizes > 0)
    return np.where(counts, np.exp(logs.sum(axis=0) / np.maximum(counts, 1)), 0.0)
