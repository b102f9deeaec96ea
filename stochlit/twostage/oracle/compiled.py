"""A second stage in the form that the compiled simplex method takes."""

import importlib.util
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.linear.program import cost_unit
from stochlit.twostage.problem import TwoStageProblem

Statuses = NDArray[np.int8]

MOST_COMPILED_ROWS = 2000
COMPILING_SECONDS = 30  # a time limit below this does not wait for the compiler


def can_compile(problem: TwoStageProblem, time_limit: float = np.inf) -> bool:
    """Whether the compiled method suits a problem, and will be ready in time."""
    if problem.y_integrality.any() or len(problem.h) > MOST_COMPILED_ROWS:
        return False
    if importlib.util.find_spec("numba") is None:
        return False
    if time_limit >= COMPILING_SECONDS:
        return True
    loaded = sys.modules.get("stochlit.linear.simplex")
    stored = any(Path(__file__).parents[2].glob("linear/__pycache__/simplex.solve_all*.nbc"))
    return bool(loaded and loaded.solve_all.signatures) or (stored and time_limit >= 2)


def no_bases(problem: TwoStageProblem, count: int) -> Statuses:
    """Room for the bases of `count` scenarios, none of which is known yet."""
    return np.full((count, sum(problem.W.shape)), -1, dtype=np.int8)


def _reciprocal_power(sizes: Array) -> Array:
    return np.asarray(2.0 ** -np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))


def _places(matrix: Any, major: Any, minor: Any) -> Any:
    """Where some entries are stored in a compressed matrix with sorted indices."""
    width = max(matrix.shape)
    keys = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr)) * width
    return np.searchsorted(keys + matrix.indices, major * width + minor)


class CompiledStage:
    """The scaled data; `draw` is any draw, and gives the sizes of the random entries."""

    def __init__(self, problem: TwoStageProblem, draw: Array) -> None:
        at, (m, p) = problem.placed["W"], problem.W.shape
        sizes = np.where(draw[at.source] == 0, 1.0, draw[at.source])
        W = sparse.csr_array(problem.W + sparse.csr_array((sizes, (at.rows, at.columns)), (m, p)))
        W.eliminate_zeros()
        self.row_scale = _reciprocal_power(abs(W).max(axis=1).toarray())
        W = sparse.diags_array(self.row_scale) @ W
        scale = _reciprocal_power(abs(W).max(axis=0).toarray())
        by_row = sparse.csr_array(W @ sparse.diags_array(scale)).sorted_indices()
        columns = sparse.hstack([by_row, sparse.eye_array(m)], format="csc").sorted_indices()
        self.matrices = [
            (A.indptr.astype(np.uint32), A.indices.astype(np.uint32), A.data)
            for A in (columns, by_row)
        ]
        self.places = _places(columns, at.columns, at.rows), _places(by_row, at.rows, at.columns)
        self.entry_scale = self.row_scale[at.rows] * scale[at.columns]
        self.unit = cost_unit(problem.costs("q", draw[None])[0] * scale)
        self.cost_scale = problem.sign * scale / self.unit
        self.low = np.r_[problem.y_low / scale, -problem.row_high * self.row_scale]
        self.high = np.r_[problem.y_high / scale, -problem.row_low * self.row_scale]

    def solve(
        self,
        problem: TwoStageProblem,
        sides: Array,
        draws: Array,
        bases: Statuses,
        central: Statuses,
    ) -> tuple[Array, Array]:
        """Values (NaN where HiGHS must decide) and duals. Updates `bases`.

        A draw without a basis starts from `central`, which is updated to suit the mean draw.
        """
        from stochlit.linear import simplex

        (m, p), q, W = problem.W.shape, problem.placed["q"], problem.placed["W"]
        if (unknown := bases[:, 0] < 0).any():
            if central[0] < 0:
                central[:p], central[p:] = simplex.AT_LOW, simplex.BASIC
            self.solve(problem, sides.mean(0)[None], draws.mean(0)[None], central[None], central)
            bases[unknown] = central
        matrices = [(starts, indices, data.copy()) for starts, indices, data in self.matrices]
        program = (*matrices, np.r_[problem.q * self.cost_scale, np.zeros(m)], self.low, self.high)
        changes = (
            q.rows.copy(),
            _flat(draws[:, q.source] * self.cost_scale[q.rows]),
            *self.places,
            _flat(draws[:, W.source] * self.entry_scale),
        )
        values, duals = np.empty(len(draws)), np.zeros((len(draws), m))
        space = _workspace(m, p, m + simplex.UPDATES + 1)
        simplex.solve_all(
            program, _flat(sides * self.row_scale), changes, bases, values, duals, space
        )
        duals *= self.unit * self.row_scale
        return self.unit * values, duals


def _flat(array: Array) -> Array:
    """One memory layout, so that numba compiles one version."""
    return np.ascontiguousarray(array, dtype=float)


def _workspace(m: int, p: int, etas: int) -> tuple[Any, ...]:
    index, n = np.uint32, m + p
    product = (
        np.zeros(etas + 1, index),
        np.empty(etas * m, index),
        np.empty(etas * m),
        np.empty(etas, index),
        np.empty(etas),
    )
    work = tuple(np.zeros(2 * n, np.int32) for _ in range(5))
    long, short = [np.zeros(n) for _ in range(5)], [np.zeros(m) for _ in range(6)]
    return np.zeros(m, np.int32), product, work, (*long, np.zeros(n + 1, index), *short)
