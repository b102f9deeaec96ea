"""Linear, mixed-integer and quadratic programs, through HiGHS.

HiGHS's `threads` option is never set: changing it within a process makes later runs fail,
and cvxpy shares the process.
"""

import threading
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Mask
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron

__all__ = ["LinearProgram", "project", "solve_qp"]

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: "optimal",
    _Status.kInfeasible: "infeasible",
    _Status.kUnbounded: "unbounded",
    _Status.kTimeLimit: "time_limit",
    _Status.kIterationLimit: "max_iter",
    _Status.kSolutionLimit: "max_iter",
    _Status.kInterrupt: "interrupted",
}


def cost_unit(costs: Array) -> float:
    """A power of two near the typical cost; HiGHS's tolerances suit costs divided by it."""
    sizes = abs(costs[costs != 0])
    return float(2.0 ** np.round(np.log2(np.median(sizes)))) if sizes.size else 1.0


class LinearProgram:
    """Minimize ``c @ x`` over a polyhedron, keeping the basis from one solve to the next.

    Change the model through the `highs` attribute. Keywords are HiGHS options.
    """

    def __init__(
        self, c: Array, region: Polyhedron, integrality: Mask | None = None, **options: Any
    ) -> None:
        self.highs = highspy.Highs()
        for name, value in {"output_flag": False, **options}.items():
            self.highs.setOptionValue(name, value)
        A = sparse.csc_array(region.A)
        kinds = np.zeros(len(c), np.int32) if integrality is None else integrality.astype(np.int32)
        sizes = (A.shape[1], A.shape[0], A.nnz)
        sides = (region.low, region.high, region.row_low, region.row_high)
        layout = (int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0)
        loaded = self.highs.passModel(
            *sizes, *layout, c, *sides, A.indptr, A.indices, A.data, kinds
        )
        if loaded == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model; is a coefficient above 1e15?")

    def solve(self, time_limit: float | None = None, *, interruptible: bool = False) -> str:
        """Return "optimal", "infeasible", "unbounded" or the limit that was hit.

        With `interruptible`, Ctrl-C stops HiGHS and gives "interrupted"; it costs a thread.
        """
        highs = self.highs
        if time_limit is not None:
            # HiGHS's clock runs on across the solves of one object.
            highs.setOptionValue("time_limit", highs.getRunTime() + max(time_limit, 1e-3))
        try:
            status = self._run(interruptible)
            return _STATUSES.get(status) or self._settle(interruptible)
        finally:
            if time_limit is not None:
                highs.setOptionValue("time_limit", np.inf)

    def _run(self, interruptible: bool) -> Any:
        if not interruptible:
            self.highs.run()
            return self.highs.getModelStatus()
        finished = threading.Event()

        def work() -> None:
            try:
                self.highs.run()
            finally:
                finished.set()

        self.highs.HandleUserInterrupt = True
        threading.Thread(target=work).start()
        try:
            finished.wait()
        except KeyboardInterrupt:
            self.highs.cancelSolve()
            finished.wait()
        return self.highs.getModelStatus()

    def _settle(self, interruptible: bool) -> str:
        """Resolve an unclear status by cold starts, with and without presolve."""
        highs = self.highs
        presolve = highs.getOptionValue("presolve")[1]
        for setting in ("off", "on"):
            highs.clearSolver()
            highs.setOptionValue("presolve", setting)
            status = self._run(interruptible)
            highs.setOptionValue("presolve", presolve)
            if status in _STATUSES:
                return _STATUSES[status]
            if status == _Status.kUnboundedOrInfeasible:
                costs = np.array(highs.getLp().col_cost_)
                self.set_costs(np.zeros_like(costs))
                status = self._run(interruptible)
                self.set_costs(costs)
                if status in _STATUSES:
                    return "unbounded" if status == _Status.kOptimal else _STATUSES[status]
        raise SolverError(f"HiGHS ended with status {highs.modelStatusToString(status)!r}")

    def set_costs(self, c: Array) -> None:
        self.highs.changeColsCost(len(c), np.arange(len(c), dtype=np.int32), c)

    @property
    def x(self) -> Array:
        return np.array(self.highs.getSolution().col_value)

    @property
    def value(self) -> float:
        return float(self.highs.getObjectiveValue())

    @property
    def row_duals(self) -> Array:
        """The optimal value's derivatives with respect to the rows' active sides."""
        return np.array(self.highs.getSolution().row_dual)


def solve_qp(H: Any, g: Array, region: Polyhedron) -> tuple[str, Array, Array]:
    """Minimize ``x @ H @ x / 2 + g @ x`` over a polyhedron, for a positive semidefinite H.

    Returns the status ("optimal", "infeasible" or "unbounded"), x, and the rows' duals with
    the signs of `LinearProgram.row_duals`.
    """
    H = sparse.csc_array(H)
    unit = max(abs(g).max(initial=0.0), abs(H.data).max(initial=0.0)) or 1.0
    H, g = H / unit, g / unit
    # HiGHS's active-set method can cycle, even on tiny problems.
    limit = 200 + 10 * sum(region.A.shape)
    program = LinearProgram(g, region, qp_iteration_limit=limit, qp_regularization_value=1e-12)
    lower = sparse.tril(H, format="csc")
    layout = int(highspy.HessianFormat.kTriangular)
    program.highs.passHessian(len(g), lower.nnz, layout, lower.indptr, lower.indices, lower.data)
    program.highs.run()
    if program.highs.getModelStatus() == _Status.kOptimal:
        x, duals = program.x, program.row_duals
        if np.isfinite(x).all() and not region.violation(x):
            return "optimal", x, unit * duals
    status, x, duals = _solve_qp_with_clarabel(H, g, region)
    return status, x, unit * duals


def _solve_qp_with_clarabel(H: Any, g: Array, region: Polyhedron) -> tuple[str, Array, Array]:
    import clarabel

    rows = sparse.vstack([region.A, sparse.eye_array(len(g))], format="csr")
    low, high = np.r_[region.row_low, region.low], np.r_[region.row_high, region.high]
    equal = low == high
    upper, lower = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    A = sparse.csc_matrix(sparse.vstack([rows[equal], rows[upper], -rows[lower]]))
    b = np.r_[high[equal], high[upper], -low[lower]]
    equalities = int(equal.sum())
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    P = sparse.csc_matrix(sparse.triu(H))
    solution = clarabel.DefaultSolver(P, g, A, b, cones, settings).solve()
    outcomes = {
        "Solved": "optimal",
        "PrimalInfeasible": "infeasible",
        "DualInfeasible": "unbounded",
    }
    status = outcomes.get(str(solution.status).removeprefix("Almost"))
    if status is None:
        raise SolverError(
            f"HiGHS and Clarabel both failed on a quadratic program: {solution.status}"
        )
    duals = np.zeros(len(low))
    order = np.concatenate([np.flatnonzero(mask) for mask in (equal, upper, lower)])
    signs = np.repeat([-1.0, 1.0], [equalities + upper.sum(), lower.sum()])
    np.add.at(duals, order, signs * np.array(solution.z))
    return status, np.clip(solution.x, region.low, region.high), duals[: len(region.row_low)]


def project(x: Array, region: Polyhedron) -> Array | None:
    """The point of a polyhedron nearest to x, or None if it is empty."""
    if not region.violation(x):
        return x
    status, step, _ = solve_qp(sparse.eye_array(len(x)), np.zeros(len(x)), region.shifted(x))
    return x + step if status == "optimal" else None
