"""Units in which a linear program suits HiGHS, whose tolerances are absolute.

Every factor is a power of two, so the scaled program is the user's own, without rounding. Data of
ordinary sizes are left alone.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from stochlit.core.checks import Array, Mask, Sparse

ORDINARY_ENTRIES = 2.0**-13, 2.0**13
ORDINARY_SIDES = 2.0**-7, 2.0**17
TIER = 1e4  # sizes further apart than this, with nothing in between, are of different kinds


def lowest_tier(values: Array, bearable: bool = False) -> float:
    """A power of two near the values that decide a solution; 1 if all are zero.

    Penalties and big-M limits may outnumber those values, so a tier of small ones wins over the
    median. What looks like rounding does not count.
    """
    sizes = abs(values)
    sizes = lowest = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
    if not sizes.size:
        return 1.0
    if sizes[-1] > TIER * sizes[0]:
        sizes = sizes[sizes >= min(1e-14 * sizes[-1], 1e-12)]
        gaps = np.flatnonzero(sizes[1:] > TIER * sizes[:-1])
        lowest = sizes[: gaps[0] + 1] if gaps.size else sizes
    middle = (lowest[len(lowest) // 2] + lowest[(len(lowest) - 1) // 2]) / 2
    least = max(1e-8 * sizes[len(sizes) // 2], 1e-13 * sizes[-1]) if bearable else 0.0
    return 2.0 ** round(math.log2(max(middle, least)))


def typical_size(values: Array) -> float:
    """A unit for these values: their lowest tier, as far as HiGHS can bear the others."""
    return lowest_tier(values, bearable=True)


def _balance(A: Sparse) -> tuple[Array, Array]:
    """Logarithms of factors for rows and columns that bring the entries nearest to one.

    This is Curtis and Reid's least squares, reweighted so that a stray entry moves nothing.
    """
    (m, n), logs, count = A.shape, np.log2(abs(A.data)), np.arange(A.nnz)
    ends = np.r_[count, count], np.r_[A.row, m + A.col]
    incidence, found = sparse.csr_array((np.ones(2 * A.nnz), ends), (A.nnz, m + n)), np.zeros(m + n)
    for _ in range(4):
        left = logs + incidence @ found
        weights = 1 / (1 + (left / (4 + 2 * np.median(abs(left)))) ** 2)
        lengths = np.sqrt(incidence.T @ weights**2).clip(1e-9)
        system = sparse.diags_array(weights) @ incidence @ sparse.diags_array(1 / lengths)
        found += linalg.lsqr(system, -weights * left, atol=1e-4, iter_lim=100)[0] / lengths
    return found[:m], found[m:]


class Equilibration:
    """Factors for a matrix: HiGHS sees ``rows[:, None] * A * columns``, and x / columns.

    Integer variables keep their units, and have no say: a big-M would shrink all the others.
    """

    def __init__(self, A: Sparse, integer: Mask | None = None) -> None:
        m, n = A.shape
        self._A, self._whole = A, np.zeros(n, bool) if integer is None else integer
        self.rows, self.columns, self._labels = np.ones(m), np.ones(n), np.empty(0, np.intp)
        sizes = abs(A.data[A.data != 0])
        self._ordinary = _within(sizes, ORDINARY_ENTRIES)
        if not self._ordinary:
            self._prepare()

    def _prepare(self) -> None:
        A, m = sparse.coo_array(abs(self._A)), len(self.rows)
        kept, self._steps = (A.data != 0) & ~self._whole[A.col], np.zeros(m)
        np.maximum.at(self._steps, A.row[~kept], A.data[~kept])
        A = sparse.coo_array((A.data[kept], (A.row[kept], A.col[kept])), A.shape)
        if not _within(A.data, ORDINARY_ENTRIES):
            self.columns, largest = 2.0 ** np.round(_balance(A)[1]), np.zeros(m)
            np.maximum.at(largest, A.row, A.data * self.columns[A.col])
            self.rows = 2.0 ** -np.round(np.log2(np.where(largest > 0, largest, 1.0)))
        links = sparse.coo_array((A.data, (A.row, m + A.col)), (sum(A.shape),) * 2)
        self._labels = csgraph.connected_components(links, directed=False)[1]
        self._pure = np.bincount(A.row, minlength=m) == 0

    def suits(self, size: float) -> bool:
        """Whether the matrix, with quantities of this size, can be left alone."""
        return self._ordinary and ORDINARY_SIDES[0] <= size <= ORDINARY_SIDES[1]

    def fitted(self, sides: Array, bounds: Array) -> tuple[Array, Array]:
        """The factors, moved so that quantities are near one in each part of the program.

        `sides` (k, m) and `bounds` (k, n) are the sizes that the rows and the variables have.
        """
        bounds = np.where(self._whole, 0.0, bounds)
        given = sides if np.any((sides != 0) & np.isfinite(sides)) else bounds
        if self.suits(typical_size(given)):
            return np.ones_like(self.rows), np.ones_like(self.columns)
        if not self._labels.size:
            self._prepare()
        m, order = len(self.rows), np.argsort(self._labels, kind="stable")
        rows, columns = self.rows.copy(), self.columns.copy()
        for part in np.split(order, np.flatnonzero(np.diff(self._labels[order])) + 1):
            i, j = part[part < m], part[part >= m] - m
            clues = [sides[:, i] * rows[i], bounds[:, j] / columns[j], self._steps[i] * rows[i]]
            if i.size and self._pure[i[0]]:  # a row of integers is measured by its entries
                clues = [abs(self._A[i].data), sides[:, i]]
            size = typical_size(next((c for c in clues if c[np.isfinite(c)].any()), np.ones(1)))
            rows[i], columns[j] = rows[i] / size, columns[j] * size
        return rows, np.where(self._whole, 1.0, columns)


def _within(sizes: Array, limits: tuple[float, float]) -> bool:
    return not sizes.size or bool(limits[0] <= sizes.min() and sizes.max() <= limits[1])
