"""The master linear program of column generation, over convex weights of columns.

A new column leaves the last basis feasible, so one model is kept and each solve takes few pivots.
"""

from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, as_array, as_between, as_matrix, as_vector
from stochlit.core.errors import InputError
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import HighsModel


class ColumnMaster:
    """Minimize ``costs @ weights + c @ x`` over convex weights and x in `region`, subject to
    ``row_low <= weights @ vectors + B @ x <= row_high``. The basis is kept between solves.

    Parameters
    ----------
    row_low, row_high : limits of the m linking rows, which may be infinite; m may be zero.
    region, c, B : the ordinary variables' polyhedron, costs (n,) and entries (m, n), if any.
    penalty : the cost per unit of missing a linking row, one number or m; None forbids it.
    unit : the size of a typical cost. HiGHS sees costs divided by it; answers are in your units.
    options : HiGHS options.

    Attributes
    ----------
    costs, vectors : the k columns, of shapes (k,) and (k, m), in the order of their arrival.
    weights, x, value : the last optimal solution. The value includes any penalty paid.
    duals, convexity_dual : the value's derivatives in the rows' limits and the weights' sum.
    shortfall : by how much each linking row is missed, of shape (m,).

    Examples
    --------
    >>> master = ColumnMaster([1.0], [1.0])
    >>> master.add([0.0, 4.0], [[0.0], [2.0]])
    >>> master.solve(), master.value, master.duals
    ('optimal', 2.0, array([2.]))
    """

    def __init__(
        self,
        row_low: Any,
        row_high: Any,
        *,
        region: Polyhedron | None = None,
        c: Any = None,
        B: Any = None,
        penalty: Any = None,
        unit: float = 1.0,
        **options: Any,
    ) -> None:
        region = region or Polyhedron(sparse.csr_array((0, 0)), *[np.empty(0)] * 4)
        m, n = np.size(row_low), region.size
        c = np.zeros(n) if c is None else as_vector("c", c, n)
        B = sparse.csr_array((m, n)) if B is None else as_matrix("B", B, m, n)
        self._n, self._first = n, n + 2 * m
        # Rows: linking, convexity, the region's. Columns: x, artificial, generated.
        linking = sparse.hstack([B, sparse.eye_array(m), -sparse.eye_array(m)])
        own = sparse.hstack([region.A, sparse.csr_array((region.A.shape[0], 2 * m))])
        A = sparse.vstack([linking, sparse.csr_array((1, self._first)), own], format="csr")
        rows = (np.r_[np.zeros(m), 1, side] for side in (region.row_low, region.row_high))
        limits = (np.r_[side, np.zeros(2 * m)] for side in (region.low, region.high))
        costs = np.r_[c, np.zeros(2 * m)]
        options = {"presolve": "off", "unit": as_between("unit", unit), **options}
        self._program = HighsModel(costs, Polyhedron(A, *rows, *limits), **options)
        self.costs: Array = np.empty(0)
        self.vectors: Array = np.empty((0, m))
        self.weights: Array = np.empty(0)
        self.x: Array = np.full(n, np.nan)
        self.duals: Array = np.full(m, np.nan)
        self.shortfall: Array = np.full(m, np.nan)
        self.value = self.convexity_dual = np.nan
        self.set_rows(row_low, row_high)
        self.set_penalty(penalty)

    def __len__(self) -> int:
        return len(self.costs)

    def add(self, costs: Any, vectors: Any) -> None:
        """Append one column, or several with costs (k,) and vectors (k, m), at weight zero."""
        costs, m = as_vector("costs", costs), len(self.duals)
        vectors, k = np.atleast_2d(as_array("vectors", vectors)), len(costs)
        if vectors.shape != (k, m):
            raise InputError(f"vectors must have shape {(k, m)}, got shape {vectors.shape}")
        self._program.add_columns(costs, np.column_stack([vectors, np.ones(k)]))
        self.costs, self.vectors = np.r_[self.costs, costs], np.vstack([self.vectors, vectors])
        self.weights = np.r_[self.weights, np.zeros(k)]

    def set_costs(self, costs: Any, which: Any = slice(None)) -> None:
        """Change the costs of all columns, or of those that an index or a mask selects."""
        self.costs[which] = as_array("costs", costs)
        self._program.set_costs(self.costs, self._first + np.arange(len(self)))

    def drop(self, which: Any) -> None:
        """Remove the columns that an index or a mask selects; the others keep their order."""
        keep = np.ones(len(self), dtype=bool)
        keep[which] = False
        self._program.drop_columns(self._first + np.flatnonzero(~keep))
        self.costs, self.vectors = self.costs[keep], self.vectors[keep]
        self.weights = self.weights[keep]

    def set_rows(self, row_low: Any, row_high: Any) -> None:
        """Change the limits of the linking rows."""
        m = len(self.duals)
        low = as_array("row_low", row_low, finite=False)
        high = as_array("row_high", row_high, finite=False)
        if low.shape != (m,) or high.shape != (m,):
            raise InputError(
                f"row_low and row_high need shape {(m,)}, got {low.shape}, {high.shape}"
            )
        self._program.set_sides(np.arange(m), low, high)

    def set_penalty(self, penalty: Any) -> None:
        """Change the price of missing a linking row; None forbids it."""
        m = len(self.duals)
        prices = as_vector("penalty", 0.0 if penalty is None else penalty)
        if prices.size not in (1, m) or (prices < 0).any():
            raise InputError(f"penalty must be one nonnegative number or {m}, got {prices}")
        where, most = np.arange(self._n, self._first), 0.0 if penalty is None else np.inf
        self._program.set_costs(np.resize(prices, 2 * m), where)
        self._program.set_bounds(where, np.zeros(2 * m), np.full(2 * m, most))

    def solve(self) -> str:
        """Return the status of `HighsModel.solve`; only "optimal" renews the solution."""
        status = self._program.solve() if len(self) else "infeasible"
        if status == "optimal":
            values, duals = self._program.x, self._program.row_duals
            self.x, artificial, weights = np.split(values, [self._n, self._first])
            self.weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
            self.shortfall = np.maximum(artificial, 0).reshape(2, -1).sum(axis=0)
            m = len(self.duals)
            self.duals, self.convexity_dual = duals[:m], float(duals[m])
            self.value = self._program.value
        return status

    def reduced_costs(self, costs: Any, vectors: Any) -> Array:
        """``convexity_dual + vectors @ duals - costs``: positive for a column that can help."""
        return np.asarray(self.convexity_dual + np.asarray(vectors) @ self.duals - costs)
