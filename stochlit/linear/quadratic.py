"""Convex quadratic programs and projections, by HiGHS with Clarabel behind it."""

from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.run.deadline import in_force
from stochlit.linear.highs import HighsModel


def solve_qp(H: Any, g: Array, region: Polyhedron) -> tuple[str, Array, Array]:
    """Minimize ``x @ H @ x / 2 + g @ x`` over a polyhedron, for a positive semidefinite H.

    Returns the status ("optimal", "infeasible" or "unbounded"), x, and the rows' duals with
    the signs of `HighsModel.row_duals`.
    """
    H = sparse.csc_array(H)
    unit = max(abs(g).max(initial=0.0), abs(H.data).max(initial=0.0)) or 1.0
    H, g = H / unit, g / unit
    # HiGHS's active-set method can cycle, even on tiny problems.
    limit = 200 + 10 * sum(region.A.shape)
    program = HighsModel(g, region, qp_iteration_limit=limit, qp_regularization_value=1e-12)
    if program.solve_with_hessian(H):
        x, duals = program.x, program.row_duals
        if np.isfinite(x).all() and not region.violation(x):
            return "optimal", x, unit * duals
    status, x, duals = solve_qp_with_clarabel(H, g, region)
    return status, x, unit * duals


def solve_qp_with_clarabel(
    H: Any, g: Array, region: Polyhedron, tolerance: float = 1e-10
) -> tuple[str, Array, Array]:
    """`solve_qp` by an interior-point method, which also suits large, sparse programs."""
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
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.time_limit, settings.max_threads = in_force().left, 1
    P = sparse.csc_matrix(sparse.triu(H))
    solution = clarabel.DefaultSolver(P, g, A, b, cones, settings).solve()
    outcomes = {
        "Solved": "optimal",
        "PrimalInfeasible": "infeasible",
        "DualInfeasible": "unbounded",
    }
    status = outcomes.get(str(solution.status).removeprefix("Almost"))
    if status is None:
        in_force().check()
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


def linear_constraints(region: Polyhedron, extra: int = 0) -> list[Any]:
    """A region's rows for SciPy, with `extra` more variables and without repeated equalities."""
    A = np.c_[region.A.toarray(), np.zeros((len(region.row_low), extra))]
    equal, found = region.row_low == region.row_high, []
    if (~equal).any():
        found.append(
            optimize.LinearConstraint(A[~equal], region.row_low[~equal], region.row_high[~equal])
        )
    if A[equal].any():
        rows = linalg.orth(A[equal].T, 1e-10).T
        side = rows @ np.linalg.lstsq(A[equal], region.row_low[equal], rcond=1e-10)[0]
        found.append(optimize.LinearConstraint(rows, side, side))
    return found
