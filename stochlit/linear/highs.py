"""HiGHS as it is. Every call to it goes through this module.

Its answers are unchecked, which suits a program that only proposes a point. Anything that a result
vouches for goes through `program`.

HiGHS's `threads` option is never set: changing it within a process makes later runs fail,
and cvxpy shares the process.
"""

import queue
import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.run.deadline import OutOfTime, in_force

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kIterationLimit: "max_iter",
    _Status.kSolutionLimit: "max_iter",
}
TIGHT: dict[str, Any] = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# That heuristic takes 20 ms, however small the program.
INTEGER_OPTIONS: dict[str, Any] = {"mip_heuristic_run_feasibility_jump": False}
MANY = 2**31 - 1  # as a limit on iterations or nodes: none
PATIENCE = 0.2  # seconds for HiGHS to notice that it should stop
LEAST_SECONDS = 0.02  # also past the deadline, so that a run can still find a first point

Watcher = Callable[[Array, float], None]  # is shown each better integer point, with its value


class Basis:
    """A basis to start a program of the same shape from. Unlike HiGHS's own, it can be pickled."""

    def __init__(self, highs: Any) -> None:
        self.highs = highs

    def __getstate__(self) -> list[list[int]]:
        return [list(map(int, part)) for part in (self.highs.col_status, self.highs.row_status)]

    def __setstate__(self, state: list[list[int]]) -> None:
        self.highs = basis = highspy.HighsBasis()
        parts = [list(map(highspy.HighsBasisStatus, part)) for part in state]
        basis.col_status, basis.row_status, basis.valid, basis.alien = *parts, True, False


class HighsModel:
    """Minimize ``c @ x`` over a polyhedron, keeping the basis from one solve to the next.

    HiGHS sees costs divided by `unit`; answers are in the caller's units. The other keywords are
    HiGHS options. `which` is always an array of row or column numbers.
    """

    def __init__(
        self,
        c: Array,
        region: Polyhedron,
        integrality: Mask | None = None,
        *,
        unit: float = 1.0,
        **options: Any,
    ) -> None:
        self._highs, self.unit = highspy.Highs(), unit
        self.integer = integrality is not None and bool(integrality.any())
        self.set_options(output_flag=False, **options)
        A = sparse.csc_array(region.A)
        kinds = np.zeros(len(c), np.int32) if integrality is None else integrality.astype(np.int32)
        sizes = (A.shape[1], A.shape[0], A.nnz)
        sides = (region.low, region.high, region.row_low, region.row_high)
        layout = (int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize))
        data = 0.0, c / unit, *sides, A.indptr, A.indices, A.data, kinds
        _accepted(self._highs.passModel(*sizes, *layout, *data))

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def set_costs(self, c: Array, which: Any = None) -> None:
        self._highs.changeColsCost(
            len(c), np.arange(len(c)) if which is None else which, c / self.unit
        )

    def set_bounds(self, which: Any, low: Array, high: Array) -> None:
        self._highs.changeColsBounds(len(which), which, low, high)

    def set_sides(self, which: Any, low: Array, high: Array) -> None:
        self._highs.changeRowsBounds(len(which), which, low, high)

    def set_entries(self, rows: Indices, columns: Indices, values: Array) -> None:
        for row, column, value in zip(rows, columns, values, strict=True):
            self._highs.changeCoeff(row, column, value)

    def add_rows(self, low: Array, high: Array, columns: Indices, values: Array) -> None:
        """Row i gets the entries `values[i]` in `columns[i]`; zeros are left out."""
        _accepted(self._highs.addRows(len(low), low, high, *_packed(columns, values)))

    def add_columns(self, c: Array, values: Array) -> None:
        """Append nonnegative variables; `values[j]` is the start of column j, and the rest is 0."""
        limits, rows = (np.zeros(len(c)), np.full(len(c), np.inf)), np.indices(values.shape)[1]
        _accepted(self._highs.addCols(len(c), c / self.unit, *limits, *_packed(rows, values)))

    def drop_rows(self, which: Any) -> None:
        self._highs.deleteRows(len(which), which)

    def drop_columns(self, which: Any) -> None:
        self._highs.deleteCols(len(which), which)

    def solve(self, *, long: bool = False, watcher: Watcher | None = None) -> str:
        """Return "optimal", "infeasible", "unbounded" or "max_iter", or raise `OutOfTime`.

        Ctrl-C stops a mixed-integer or a `long` solve at once; that costs a thread. After either
        kind of stop, `has_point` tells whether x can still be used.
        """
        highs, status = self._highs, self._run(long, watcher)
        if status in _STATUSES:
            return _STATUSES[status]
        presolve = highs.getOptionValue("presolve")[1]
        for setting in ("off", "on"):  # resolve an unclear status by cold starts
            highs.clearSolver()
            self.set_options(presolve=setting)
            status = self._run(long, watcher)
            self.set_options(presolve=presolve)
            if status in _STATUSES:
                return _STATUSES[status]
            if status == _Status.kUnboundedOrInfeasible:
                costs = self.unit * np.array(highs.getLp().col_cost_)
                self.set_costs(np.zeros_like(costs))
                status = self._run(long)
                self.set_costs(costs)
                if status in _STATUSES:
                    return "unbounded" if status == _Status.kOptimal else _STATUSES[status]
        raise SolverError(f"HiGHS ended with status {highs.modelStatusToString(status)!r}")

    def solve_tightly(self) -> str:
        """Solve to a tight tolerance, or to HiGHS's usual one if rounding is in the way."""
        for tolerance in (1e-9, 1e-7):
            self.set_options(**dict.fromkeys(TIGHT, tolerance))
            try:
                if (status := self.solve()) != "infeasible":
                    break
            except SolverError:
                status = "stalled"
        return status

    def solve_with_hessian(self, H: Any) -> bool:
        """Add ``x @ H @ x / 2`` to the objective, and say whether HiGHS finds the minimum."""
        lower, layout = sparse.tril(H, format="csc"), int(highspy.HessianFormat.kTriangular)
        entries = lower.indptr, lower.indices, lower.data / self.unit
        self._highs.passHessian(H.shape[0], lower.nnz, layout, *entries)
        return bool(self._run(False) == _Status.kOptimal)

    def _run(self, long: bool, watcher: Watcher | None = None) -> Any:
        highs, left = self._highs, in_force().left
        if left < np.inf:  # for linear programs, HiGHS's clock runs on across solves
            spent = 0.0 if self.integer else highs.getRunTime()
            self.set_options(time_limit=spent + max(left, LEAST_SECONDS))
        if long or self.integer:
            self._run_aside(watcher)
        else:
            highs.run()
        if left < np.inf:
            self.set_options(time_limit=np.inf)
        if (status := highs.getModelStatus()) in (_Status.kTimeLimit, _Status.kInterrupt):
            raise OutOfTime
        return status

    def _run_aside(self, watcher: Watcher | None) -> None:
        """Run HiGHS on another thread, so that this one can take Ctrl-C and call the watcher."""
        highs, deadline, points = self._highs, in_force(), queue.SimpleQueue[Any]()

        def work() -> None:
            try:
                highs.run()
            finally:
                points.put(None)

        def improved(event: Any) -> None:
            found = event.data_out
            points.put((np.array(found.mip_solution), self.unit * found.objective_function_value))

        highs.HandleUserInterrupt = True
        if watcher:
            highs.cbMipImprovingSolution.subscribe(improved)
        (thread := threading.Thread(target=work)).start()
        try:
            while True:
                try:
                    if (point := points.get(timeout=LEAST_SECONDS)) is None:
                        break
                    if watcher:
                        watcher(*point)
                except queue.Empty:
                    deadline.check()  # it is also brought forward when its run ends
        except BaseException:
            highs.cancelSolve()
            thread.join(PATIENCE)
            if thread.is_alive():  # presolve does not look up; leave it to end by itself
                self._highs = highspy.Highs()
            raise
        highs.cbMipImprovingSolution.clear()

    @property
    def has_point(self) -> bool:
        return bool(self._highs.getInfo().primal_solution_status == 2)

    @property
    def x(self) -> Array:
        return np.array(self._highs.getSolution().col_value)

    @property
    def value(self) -> float:
        return self.unit * float(self._highs.getObjectiveValue())

    @property
    def bound(self) -> float:
        """The lower bound of the branch and bound, once that has begun."""
        info = self._highs.getInfo()
        begun = info.valid and info.mip_node_count >= 0
        return self.unit * float(info.mip_dual_bound) if begun else -np.inf

    @property
    def row_duals(self) -> Array:
        """The optimal value's derivatives with respect to the rows' active sides."""
        return np.asarray(self.unit * np.array(self._highs.getSolution().row_dual))

    @property
    def reduced_costs(self) -> Array:
        return np.asarray(self.unit * np.array(self._highs.getSolution().col_dual))

    @property
    def pivots(self) -> int:
        return max(int(self._highs.getInfo().simplex_iteration_count), 0)

    def solution(self) -> tuple[Array, Array]:
        """`x` and `row_duals` in one call."""
        found = self._highs.getSolution()
        return np.array(found.col_value), self.unit * np.array(found.row_dual)

    @property
    def dual_ray(self) -> Array:
        """HiGHS's reason for "infeasible", which may be stale or all zeros."""
        return np.array(self._highs.getDualRay()[2])

    def basic_solution(self) -> tuple[Indices, Array, Array]:
        """The basic variables, numbered with the rows after the columns; x; and A @ x."""
        basic, solution = self._highs.getBasicVariables()[1], self._highs.getSolution()
        x, rows = np.array(solution.col_value), np.array(solution.row_value)
        return np.where(basic >= 0, basic, len(x) - 1 - basic), x, rows

    def basis(self) -> Basis | None:
        found = self._highs.getBasis()
        return Basis(found) if found.valid else None

    def suggest(self, x: Array) -> None:
        """Give a mixed-integer search a point to start from. HiGHS fills in what is NaN."""
        known = np.flatnonzero(~np.isnan(x)).astype(np.int32)
        self._highs.setSolution(len(known), known, x[known])

    def start_from(self, basis: Basis) -> None:
        self._highs.setBasis(basis.highs)


def _packed(places: Indices, values: Array) -> tuple[int, Any, Any, Array]:
    stored = values != 0
    counts = stored.sum(axis=1)
    return counts.sum(), np.cumsum(counts) - counts, places[stored], values[stored]


def _accepted(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the model; is a coefficient above 1e15?")
