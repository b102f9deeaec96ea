"""Linear and mixed-integer programs whose answers are checked.

HiGHS gets the program in units that suit it, and its answer is only a candidate. One that fails
the check is solved again with tighter tolerances, and then refined.
"""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.highs import TIGHT, Basis, HighsModel, Watcher
from stochlit.linear.integers import IntegerSearch
from stochlit.linear.optimality import AIM, Data, Point, Prices, proves_infeasibility
from stochlit.linear.refinement import refine
from stochlit.linear.scaling import Equilibration, lowest_tier, typical_size


class LinearProgram:
    """Minimize ``c @ x`` over a polyhedron, keeping the basis from one solve to the next.

    Parameters
    ----------
    scales : factors for the rows and columns, as from `Equilibration.fitted`; found if left out.
    sizes : how large each row's sides are, if they are sums whose terms may have cancelled.
    options : HiGHS options.

    Attributes
    ----------
    has_point, x, value : the solution, or the best point of a search that was cut short.
    bound : a lower bound on the optimum.
    row_duals : the optimal value's derivatives with respect to the rows' active sides.
    start : may be set to a point for a mixed-integer search to begin with, NaN where unknown.
    refined : whether the solution came from refinement, and so has no basis.
    """

    def __init__(
        self,
        c: Array,
        region: Polyhedron,
        integrality: Mask | None = None,
        *,
        scales: tuple[Array, Array] | None = None,
        sizes: Array | None = None,
        **options: Any,
    ) -> None:
        self._whole = integrality if integrality is not None and integrality.any() else None
        sides = np.array([region.row_low, region.row_high]) if sizes is None else sizes[None]
        bounds, A = np.array([region.low, region.high]), sparse.csr_array(region.A)
        self._rows, self._columns = rows, columns = scales or Equilibration(A, self._whole).fitted(
            sides, bounds
        )
        A = copy.copy(A)
        A.data = A.data * np.repeat(rows, np.diff(A.indptr)) * columns[A.indices]
        limits = (
            rows * region.row_low,
            rows * region.row_high,
            region.low / columns,
            region.high / columns,
        )
        hidden = 0.0 if sizes is None else rows * sizes
        self._data = Data(c * columns, A, *limits, lowest_tier(sides * rows), hidden)
        self._options, self.has_point, self.refined, self.pivots = options, False, False, 0
        self._model = None if self._whole is not None else _model(self._data, A, options)
        self.x: Array = np.full(len(c), np.nan)
        self.value, self.bound = np.nan, -np.inf
        self.start: Array | None = None

    @classmethod
    def as_given(cls, c: Array, region: Polyhedron, **options: Any) -> "LinearProgram":
        """A program whose rows and variables are in units of their own sizes already."""
        rows, columns = map(np.ones, region.A.shape)
        return cls(c, region, scales=(rows, columns), sizes=rows, **options)

    def set_costs(self, c: Array, which: Any = slice(None)) -> None:
        self._data.c[which] = c * self._columns[which]
        if self._model:
            self._model.unit = typical_size(self._data.c)
            self._model.set_costs(self._data.c)

    def set_bounds(self, which: Any, low: Array, high: Array) -> None:
        data, columns = self._data, self._columns[which]
        data.low[which], data.high[which] = limits = low / columns, high / columns
        if self._model:
            self._model.set_bounds(which, *limits)

    def set_sides(self, which: Any, low: Array, high: Array) -> None:
        data, rows = self._data, self._rows[which]
        data.row_low[which], data.row_high[which] = limits = low * rows, high * rows
        if self._model:
            self._model.set_sides(which, *limits)

    def set_entries(self, rows: Indices, columns: Indices, values: Array) -> None:
        """Change entries that the matrix has room for."""
        values = values * self._rows[rows] * self._columns[columns]
        self._data.A[rows, columns], self._data.sizes[rows, columns] = values, abs(values)
        if self._model:
            self._model.set_entries(rows, columns, values)

    def solve(self, *, long: bool = False, watcher: Watcher | None = None) -> str:
        """Return "optimal", "infeasible", "unbounded" or "max_iter"; or raise `OutOfTime`.

        If no answer passes the check, it raises `SolverError`. Ctrl-C stops a mixed-integer or a
        `long` solve at once.
        """
        self.has_point, self.bound = False, -np.inf
        if self._model is None:
            return self._solve_integer(watcher)
        try:
            status, point, prices, self.refined = _checked(self._data, self._model, long)
        finally:
            self.pivots = self._model.pivots if long else 0
        if status == "optimal":
            self._keep(point)
            self.bound, self.row_duals = point.value, prices.y * self._rows
        return status

    def _keep(self, point: Point) -> None:
        self.has_point, self.x, self.value = True, point.x * self._columns, point.value

    def _solve_integer(self, watcher: Watcher | None) -> str:
        def continuous(data: Data) -> tuple[str, Point]:
            return _checked(data, _model(data, data.A, {}), False)[:2]

        assert self._whole is not None
        show = None if watcher is None else lambda x, value: watcher(x * self._columns, value)
        search = IntegerSearch(self._data, self._whole, continuous, self._options, show)
        search.start = None if self.start is None else self.start / self._columns
        try:
            status = search.solve()
        finally:
            self.bound, self.pivots = search.bound, search.pivots
            if search.best:
                self._keep(search.best)
        if status == "stalled":
            raise SolverError("the rounded integer points do not come near HiGHS's bound")
        return status

    def basic_solution(self) -> tuple[Indices, Array, Array]:
        """The basic variables, numbered with the rows after the columns; x; and A @ x."""
        assert self._model
        basic, x, levels = self._model.basic_solution()
        return basic, x * self._columns, levels / self._rows

    def basis(self) -> Basis | None:
        return self._model.basis() if self._model else None

    def start_from(self, basis: Basis) -> None:
        if self._model:
            self._model.start_from(basis)


def elastic_program(
    region: Polyhedron, scales: tuple[Array, Array] | None = None, sizes: Array | None = None
) -> LinearProgram:
    """Minimize the total violation of the rows, each in its own unit. The duals are a dual ray."""
    limits = np.array([region.row_low, region.row_high]), np.array([region.low, region.high])
    rows, columns = scales or Equilibration(sparse.csr_array(region.A)).fitted(*limits)
    m, eye = len(rows), sparse.eye_array(len(rows))
    box = np.r_[region.low, np.zeros(2 * m)], np.r_[region.high, np.full(2 * m, np.inf)]
    elastic = Polyhedron(
        sparse.hstack([region.A, eye, -eye]), region.row_low, region.row_high, *box
    )
    scales = rows, np.r_[columns, 1 / rows, 1 / rows]
    return LinearProgram(
        np.r_[0 * columns, rows, rows], elastic, scales=scales, sizes=sizes, presolve="off"
    )


def _model(data: Data, A: Any, options: dict[str, Any]) -> HighsModel:
    region = Polyhedron(A, data.row_low, data.row_high, data.low, data.high)
    return HighsModel(
        data.c, region, unit=typical_size(data.c), small_matrix_value=1e-12, **options
    )


def _checked(data: Data, model: HighsModel, long: bool) -> tuple[str, Point, Any, bool]:
    """The status, the point with its prices, and whether they needed refinement."""
    x, y = np.zeros_like(data.c), np.zeros_like(data.row_low)
    for _ in range(2):
        try:
            status = model.solve(long=long)
        except SolverError:
            break
        if status == "max_iter" or (
            status == "infeasible" and proves_infeasibility(data, model.dual_ray)
        ):
            return status, Point(data, x), None, False
        if status != "optimal":
            break
        x, y = model.solution()
        prices = Prices(data, point := Point(data, x), y)
        if point.error <= AIM and prices.error <= AIM:
            return status, point, prices, False
        model.set_options(**TIGHT)
    return *refine(data, x, y), True
