"""Programs with cuts, in the form that the compiled simplex method takes."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.polyhedron import row_numbers
from stochlit.linear.compiling import ready, workspace
from stochlit.linear.cuts.pool import CutPool
from stochlit.linear.cuts.programs import Bases, Batch, Shape, Solutions
from stochlit.linear.packing import compressed, flat, places_of, rebalanced
from stochlit.linear.scaling import Equilibration, lowest_tier, typical_size


def no_bases(shape: Shape, groups: int) -> Bases:
    return np.full((groups, sum(shape.A.shape) + len(shape.state) + 2), -1, np.int32)


def check_bases(shape: Shape, pool: CutPool, bases: Bases) -> bool:
    """Whether bases from elsewhere are safe to start from."""
    if bases.shape != no_bases(shape, len(pool.starts) - 1).shape:
        return False
    known, (m, n) = bases[:, 0] >= 0, shape.A.shape
    statuses, held = np.split(bases[known], [m + n + 1], axis=1)
    counts, sizes = (held >= 0).sum(axis=1), np.diff(pool.starts)[known]
    listed = (held >= 0) == (np.arange(held.shape[1]) < counts[:, None])
    return bool(
        np.isin(statuses, (0, 1, 2)).all()
        and (listed & (held < sizes[:, None])).all()
        and ((counts <= sizes) & ((statuses == 2).sum(axis=1) == m + counts)).all()
    )


def _with_room(matrix: tuple[Any, ...], lines: int, entries: int) -> tuple[Any, ...]:
    """A copy of a compressed matrix that can grow."""
    pairs = zip(matrix, (lines, entries, entries), strict=True)
    return tuple(np.concatenate([part, np.empty(more, part.dtype)]) for part, more in pairs)


class CompiledPrograms:
    """A `Shape` in units that suit it, with the state's columns last."""

    def __init__(self, shape: Shape) -> None:
        (m, n), self.shape = shape.A.shape, shape
        self.order = order = np.r_[np.setdiff1d(np.arange(n), shape.state), shape.state]
        sides = np.array([shape.sizes, shape.row_low[0], shape.row_high[0]])
        factors = Equilibration(shape.A).fitted(sides, np.array([shape.low[0], shape.high[0]]))
        _, self.row_scales, scales = rebalanced(shape.A, *factors)
        A = shape.A.copy()  # a product would drop the zeros that hold a place
        A.data *= self.row_scales[row_numbers(A)] * scales[A.indices]
        A = sparse.hstack([A[:, order], sparse.csr_array((m, 1))], format="csr").sorted_indices()
        columns, place = A.tocsc().sorted_indices(), np.argsort(order)
        self._columns, self._rows, self._scales = compressed(columns), compressed(A), scales[order]
        rows, at = shape.entry_rows, place[shape.entry_columns]
        self._places = (
            place[shape.cost_places],
            places_of(columns, at, rows),
            places_of(A, rows, at),
            self.row_scales[rows] * scales[shape.entry_columns],
        )
        self.typical = lowest_tier(sides * self.row_scales)
        self.state_sizes = self.typical * scales[shape.state]
        self._price = typical_size(shape.c * scales) if shape.c.any() else 0.0
        self._costs = np.r_[shape.c[order], shape.discount]
        self._limits, widths = self._scaled_limits(), shape.high[0] - shape.low[0]
        self._long_steps = bool(((widths > 0) & (widths < np.inf)).mean() > 0.2)

    def _scaled_limits(self) -> tuple[Array, ...]:
        shape = self.shape
        pairs = (shape.low, shape.row_high), (shape.high, shape.row_low)
        count = max(len(table) for pair in pairs for table in pair)
        sides = [
            (own[:, self.order] / self._scales, np.zeros((1, 1)), -of_rows * self.row_scales)
            for own, of_rows in pairs
        ]
        return tuple(
            flat(np.hstack([np.broadcast_to(a, (count, a.shape[1])) for a in side]))
            for side in sides
        )

    def magnified(self, factor: float) -> "CompiledPrograms":
        """These programs, in units for quantities that are larger by a power of two."""
        twin = copy.copy(self)
        twin.row_scales, twin._scales = self.row_scales / factor, self._scales * factor
        twin._price, twin._limits = self._price * factor, twin._scaled_limits()
        return twin

    def boxed(self, reach: float) -> "CompiledPrograms":
        """These programs, with states of at most `reach` times their typical sizes."""
        twin = copy.copy(self)
        twin.shape = self.shape.boxed(reach * self.state_sizes)
        twin._limits = twin._scaled_limits()
        return twin

    def solve(self, pool: CutPool, batch: Batch, bases: Bases | None, chained: bool) -> Solutions:
        """The solutions, with NaN where HiGHS must decide. See `kernel.solve_with_cuts`."""
        return self._solve(ready(_load), pool, batch, bases, chained)

    def _solve(
        self, kernel: Any, pool: CutPool, batch: Batch, bases: Bases | None, chained: bool
    ) -> Solutions:
        (m, n), size, count = self.shape.A.shape, len(pool.normals), len(batch)
        bases = no_bases(self.shape, len(pool.starts) - 1) if bases is None else bases
        room = min(len(pool), 2 * size + 12)
        rows, more, cost = m + room, (size + 1) * (room + 1) + m, np.zeros(n + 1 + m + room)
        cost[: n + 1] = self._costs
        matrices = _with_room(self._columns, rows, more), _with_room(self._rows, room, more)
        program = *matrices, cost, np.full(len(cost), -np.inf), np.zeros(len(cost))
        units = np.append(self._scales, 1.0), self.row_scales, self._places, self.typical
        data = self._limits, self.order, *units, self._price, float(pool.floor), chained
        held = np.empty(room, np.intp), np.empty((room, size)), np.empty(room)
        vectors = np.empty(rows), np.empty(len(cost), np.int8), np.empty(rows), np.empty(size)
        own = held, *vectors, np.empty(len(pool)), workspace(rows, n + 1, self._long_steps)
        ends = np.empty((count, bases.shape[1]), np.int32)
        found = np.empty(count), np.empty((count, n)), np.empty((count, m)), ends
        groups = np.ascontiguousarray(batch.groups, np.intp)
        given = groups, flat(batch.sides), flat(batch.costs), flat(batch.entries)
        base, cuts = _with_room(self._columns, 0, 0), (pool.starts, pool.normals, pool.levels)
        kernel.solve_with_cuts(base, program, data, cuts, given, bases, found, own)
        return Solutions.of(*found)


def _load() -> Any:
    """The kernel, called on no program at all with the types that every call has."""
    from stochlit.linear.cuts import kernel

    one, none, table = np.ones((1, 1)), np.zeros(0, np.intp), np.zeros((0, 1))
    shape = Shape(
        one[0], sparse.csr_array(one), one, one, one, one, none, 1.0, none, none, none, one[0], none
    )
    batch = Batch(none, table, table, table, table)
    CompiledPrograms(shape)._solve(kernel, CutPool.empty(1, 0, 0.0), batch, None, False)
    return kernel
