"""What the programs of a batch share, where they differ, and their solutions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask, Sparse

Bases = NDArray[np.int32]  # a row each: the simplex method's statuses, then the cuts that bind


@dataclass(frozen=True, eq=False)
class Shape:
    """Minimize ``c @ x + discount * θ`` with ``row_low <= A @ x - side <= row_high``.

    Attributes
    ----------
    c, A : with typical values where the programs have their own: at `cost_places`, and at
        `entry_rows` and `entry_columns`.
    low, high, row_low, row_high : a row for each group of cuts, or one for all.
    state : the entries of x that the cuts are about.
    sizes : how large each side is typically, apart from what a state adds to it.
    linked : the rows to which a state adds.
    """

    c: Array
    A: Sparse
    low: Array
    high: Array
    row_low: Array
    row_high: Array
    state: Indices
    discount: float
    cost_places: Indices
    entry_rows: Indices
    entry_columns: Indices
    sizes: Array
    linked: Indices

    def boxed(self, reach: Array) -> "Shape":
        """The programs whose state is no larger than `reach`, where it has no bound."""
        (low, high), at = map(np.array, np.broadcast_arrays(self.low, self.high)), self.state
        lows, highs = low[:, at], high[:, at]
        low[:, at] = np.where(lows > -np.inf, lows, highs.clip(max=0.0) - reach)
        high[:, at] = np.where(highs < np.inf, highs, lows.clip(min=0.0) + reach)
        return replace(self, low=low, high=high)

    def elastic(self, units: Array) -> "Shape":
        """The programs that minimize the rows' violations, each in its own unit."""
        m, slack = len(units), sparse.diags_array(units)
        return replace(
            self,
            c=np.r_[0 * self.c, np.ones(2 * m)],
            A=sparse.hstack([self.A, slack, -slack], format="csr"),
            low=np.pad(self.low, ((0, 0), (0, 2 * m))),
            high=np.pad(self.high, ((0, 0), (0, 2 * m)), constant_values=np.inf),
            cost_places=self.cost_places[:0],
        )


@dataclass(frozen=True, eq=False)
class Batch:
    """A row for each program: its group of cuts, its sides, and its own costs and entries.

    `terms` is the size of what was summed into each side.
    """

    groups: Indices
    sides: Array
    terms: Array
    costs: Array
    entries: Array

    def __len__(self) -> int:
        return len(self.groups)

    def __getitem__(self, which: Any) -> "Batch":
        return Batch(*(table[which] for table in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Solutions:
    """A row for each program.

    Attributes
    ----------
    values : inf if it is infeasible. -inf if it is unbounded, or if nothing holds θ up.
    x : NaN if there is none.
    duals : the value's derivatives with respect to the sides; if it is infeasible, the depth's.
    depths : the total violation of the rows of an infeasible program.
    far : whether x is only the best within a box, since the cuts let the state run away.
    work : what it took beyond the usual, in rough microseconds.
    bases : from the compiled method. The first entry is negative where it found none.
    """

    values: Array
    x: Array
    duals: Array
    depths: Array
    far: Mask
    work: Array
    bases: Bases | None = None

    @classmethod
    def blank(cls, count: int, m: int, n: int) -> "Solutions":
        return cls.of(np.full(count, np.nan), np.full((count, n), np.nan), np.zeros((count, m)))

    @classmethod
    def of(cls, values: Array, x: Array, duals: Array, bases: Bases | None = None) -> "Solutions":
        count = len(values)
        return cls(values, x, duals, np.zeros(count), np.zeros(count, bool), np.zeros(count), bases)

    @property
    def lacking(self) -> Mask:
        """Where there is no x."""
        return np.isnan(self.x[:, 0])

    def take(self, places: Indices, other: "Solutions", which: Any = slice(None)) -> None:
        """Put some of another solver's answers in some places."""
        for name in ("values", "x", "duals"):
            getattr(self, name)[places] = getattr(other, name)[which]
