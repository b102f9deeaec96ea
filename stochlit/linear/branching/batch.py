"""Many small mixed-integer programs of one shape, in the form that the compiled search takes."""

import importlib.util
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Indices, Mask, Sparse
from stochlit.core.run.deadline import in_force
from stochlit.linear.compiling import ready
from stochlit.linear.scaling import typical_size

MOST_CELLS = 150_000  # of a dense tableau
WIDEST = 1e6  # ratio within a row; a larger big-M needs HiGHS's careful search


@dataclass(frozen=True, eq=False)
class Programs:
    """What differs among the programs; each array has one row for each, or one for all.

    `sizes` is how large the terms are that were summed into each row's sides.
    """

    costs: Array
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    entries: Array
    sizes: Array


class IntegerBatch:
    """The shared matrix, with typical values at the `places` where the programs have their own.

    `scales` are factors for the rows and columns, as from `Equilibration.fitted`.
    """

    def __init__(
        self, A: Sparse, whole: Mask, places: tuple[Indices, Indices], scales: tuple[Array, Array]
    ) -> None:
        self.whole, self.places = whole.copy(), (places[0].copy(), places[1].copy())
        (rows, self.columns), dense = scales, A.toarray()
        dense *= rows[:, None] * self.columns
        largest = abs(dense).max(axis=1, initial=0.0)
        again = 2.0 ** -np.round(np.log2(np.where(largest > 0, largest, 1.0)))
        self.rows, self.A = rows * again, np.ascontiguousarray(again[:, None] * dense)
        self.tame = bool((abs(self.A[self.A != 0]) > 1 / WIDEST).all())

    @staticmethod
    def fits(shape: tuple[int, int]) -> bool:
        return shape[0] * shape[1] <= MOST_CELLS and importlib.util.find_spec("numba") is not None

    def solve(
        self, programs: Programs, known: Array, gap: float = 0.0
    ) -> tuple[Array, Array, float]:
        """The values, each within `gap` of the least; the points; and the work.

        A value is inf for an infeasible program, and NaN where HiGHS must decide. If no point
        beats a program's `known` value, it keeps that value, and its point is NaN.
        """
        N, (m, n), (rows, columns) = len(known), self.A.shape, self.places
        points = np.full((N, n), np.nan)
        if not self.tame:
            return np.full(N, np.nan), points, 0.0
        costs = _table(programs.costs * self.columns, N, n)
        unit = max(typical_size(costs[:8]), typical_size(abs(costs).max(initial=0.0)[None]) / 2**18)
        low = np.where(self.whole, np.ceil(programs.low - 1e-9), programs.low / self.columns)
        high = np.where(self.whole, np.floor(programs.high + 1e-9), programs.high / self.columns)
        limits = [
            np.hstack([_table(bound, N, n), _table(side * self.rows, N, m)])
            for bound, side in ((low, programs.row_low), (high, programs.row_high))
        ]
        slack = _table(1e-9 * (programs.sizes * self.rows + 1e-2), N, m)
        entries = _table(programs.entries * self.rows[rows] * self.columns[columns], N, len(rows))
        kernel, values, A = ready_search(), known / unit, self.A.copy()
        data = A, (rows, columns, entries), (costs / unit, *limits, self.whole, slack)
        done, allowed, work = 0, kernel.MOST_WORK, 0.0
        while done < N:
            in_force().check()
            done, allowed, spent = kernel.solve_all(
                *data, (values, points), gap / unit, done, allowed
            )
            work += spent
        return unit * values, points * self.columns, work


def _table(values: Array, *shape: int) -> Array:
    """A full array in one memory layout, so that numba compiles one version."""
    return np.array(np.broadcast_to(values, shape), dtype=float, order="C")


def _load() -> Any:
    """The compiled search, called on no program at all with the types that every call has."""
    from stochlit.linear.branching import kernel

    table, places = np.zeros((0, 0)), np.zeros(0, np.intp)
    data = table, (places, places, table), (table, table, table, np.zeros(0, bool), table)
    kernel.solve_all(*data, (np.zeros(0), table), 0.0, 0, 1.0)
    return kernel


def ready_search() -> Any:
    return ready(_load)
