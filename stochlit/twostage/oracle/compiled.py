"""A second stage in the form that the compiled simplex method takes."""

import importlib.util

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stochlit.core.checks import Array, Mask
from stochlit.linear.compiling import ready_simplex, workspace
from stochlit.linear.packing import MOST_COMPILED_ROWS, compressed, flat, places_of, rebalanced
from stochlit.linear.scaling import lowest_tier, typical_size
from stochlit.twostage.oracle.units import Units
from stochlit.twostage.problem import TwoStageProblem

Statuses = NDArray[np.int8]


def can_compile(problem: TwoStageProblem) -> bool:
    """Whether the compiled method suits a problem."""
    linear = not problem.y_integrality.any() and len(problem.h) <= MOST_COMPILED_ROWS
    return linear and importlib.util.find_spec("numba") is not None


def no_bases(problem: TwoStageProblem, count: int) -> Statuses:
    """Room for the bases of `count` scenarios, none of which is known yet."""
    return np.full((count, sum(problem.W.shape)), -1, dtype=np.int8)


class CompiledStage:
    """The data, in units that suit x and some draws."""

    def __init__(self, units: Units, x: Array, draws: Array) -> None:
        problem, W = units.problem, units.W.copy()
        at, m = problem.placed["W"], len(problem.h)
        sizes, (rows, scale), _ = units.at(x, problem.right_sides(x, draws)[1])
        W.eliminate_zeros()
        by_row, self.row_scale, scale = rebalanced(W, rows, scale)
        self.typical = lowest_tier(sizes * self.row_scale)
        columns = sparse.hstack([by_row, sparse.eye_array(m)], format="csc").sorted_indices()
        self.matrices = [compressed(columns), compressed(by_row)]
        self.places = (
            places_of(columns, at.columns, at.rows),
            places_of(by_row, at.rows, at.columns),
        )
        self.entry_scale = self.row_scale[at.rows] * scale[at.columns]
        self.unit = typical_size(units.q * scale)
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

        A draw without a basis starts from `central`, which is updated to suit the mean draw; or
        from the draw before it, if that is nearer, as it is in a list of all scenarios.
        """
        simplex = ready_simplex()
        (m, p), q, W = problem.W.shape, problem.placed["q"], problem.placed["W"]
        if (unknown := bases[:, 0] < 0).any():
            # Of degenerate optima, the one nearest to the slacks' basis is the best to start from.
            if central[0] < 0 or unknown.sum() >= max(m, 256):
                central[:p], central[p:] = simplex.AT_LOW, simplex.BASIC
            self.solve(problem, sides.mean(0)[None], draws.mean(0)[None], central[None], central)
            bases[unknown & ~_follows(draws)] = central
        matrices = [(starts, indices, data.copy()) for starts, indices, data in self.matrices]
        program = (*matrices, np.r_[problem.q * self.cost_scale, np.zeros(m)], self.low, self.high)
        changes = (
            q.rows.copy(),
            flat(draws[:, q.source] * self.cost_scale[q.rows]),
            *self.places,
            flat(draws[:, W.source] * self.entry_scale),
        )
        values, duals = np.empty(len(draws)), np.zeros((len(draws), m))
        sides, space = flat(sides * self.row_scale), workspace(m, p)
        simplex.solve_all(program, self.typical, sides, changes, bases, values, duals, space)
        duals *= self.unit * self.row_scale
        return self.unit * values, duals


def _follows(draws: Array) -> Mask:
    """Whether each draw is nearer to the one before it than to the mean."""
    squares = (draws - draws.mean(axis=0)) ** 2
    weights = 1 / np.maximum(squares.mean(axis=0), 1e-300)
    steps = np.diff(draws, axis=0) ** 2
    return np.append(False, steps @ weights < 0.8 * (squares[1:] @ weights))
