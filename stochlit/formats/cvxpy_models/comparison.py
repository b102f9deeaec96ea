"""Compare a translated problem with the cvxpy model itself, at a few draws.

The model gets a draw as constants and is compiled for Clarabel, so no parameter is probed and no
bound is inferred. Integrality is relaxed on both sides. One solver can be wrong on badly scaled
data, so a difference counts only if HiGHS and Clarabel both find it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import InputError, SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.random_data.vectors import Independent
from stochlit.formats.cvxpy_models.arguments import FirstStage, Laws
from stochlit.formats.cvxpy_models.copies import copy_model
from stochlit.linear.program import LinearProgram
from stochlit.twostage.problem import TwoStageProblem

_DRAWS = 3
_TOLERANCE = 1e-6  # of the size of the objective's terms
_WORK = 10**8  # pivots times nonzeros in one solve
_NO_OPTIMUM = {"infeasible": np.inf, "unbounded": -np.inf}


@dataclass
class Program:
    """Minimize ``c @ z + offset``. Values are +inf if infeasible, and NaN if not known."""

    c: Array
    offset: float
    region: Polyhedron

    def __post_init__(self) -> None:
        n = len(self.c)
        self.region = self.region.in_units(np.zeros(n), np.ones(n))
        self._unit = float(abs(self.c).max()) or 1.0

    def by_highs(self) -> tuple[float, Array | None]:
        pivots = _WORK // (self.region.A.nnz + len(self.c))
        try:
            program = LinearProgram(
                self.c / self._unit, self.region, simplex_iteration_limit=pivots
            )
            if (status := program.solve()) == "optimal":
                return float(self.c @ program.x + self.offset), program.x
        except SolverError:
            return np.nan, None
        return _NO_OPTIMUM.get(status, np.nan), None

    def by_clarabel(self) -> float:
        region, n = self.region, len(self.c)
        rows = sparse.vstack([region.A, sparse.eye_array(n)], format="csr")
        low, high = np.r_[region.row_low, region.low], np.r_[region.row_high, region.high]
        equal = low == high
        upper, lower = ~equal & (high < np.inf), ~equal & (low > -np.inf)
        A = sparse.vstack([rows[equal], rows[upper], -rows[lower]], format="csc")
        b = np.r_[high[equal], high[upper], -low[lower]]
        cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(b) - equal.sum())]
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        data = sparse.csc_array((n, n)), self.c / self._unit, A, b, cones
        solution = clarabel.DefaultSolver(*data, settings).solve()
        if str(solution.status) == "Solved":
            return float(self.c @ solution.x + self.offset)
        return {"PrimalInfeasible": np.inf, "DualInfeasible": -np.inf}.get(
            str(solution.status), np.nan
        )


def as_written(
    model: Any, first: Any, values: dict[int, Array], x: Array | None, tilt: Array | None = None
) -> Program:
    """The model at some `values`. The vector `first` starts with x, and costs `tilt` more."""
    constants = {key: cp.Constant(value) for key, value in values.items()}
    cost, constraints, decision = copy_model(model, first, constants, relax=True)
    pinned = [] if x is None else [decision[: len(x)] == x]
    extra = 0 * cp.sum(decision) if tilt is None else tilt @ decision
    copy = cp.Problem(cp.Minimize(cost + extra), constraints + pinned)
    data, _, inverse = copy.get_problem_data(cp.CLARABEL)
    b, free = data["b"], np.full(len(data["c"]), np.inf)
    low = np.where(np.arange(len(b)) < data["dims"].zero, b, -np.inf)
    region = Polyhedron(sparse.csr_array(data["A"]), low, b, -free, free)
    return Program(data["c"], float(inverse[-1]["offset"]), region)


def _translated(problem: TwoStageProblem, entries: Array, x: Array | None) -> Program:
    def filled(name: str) -> Any:
        at, fixed = problem.placed[name], getattr(problem, name)
        if name in "WT":
            return fixed + sparse.csr_array(
                (entries[at.source], (at.rows, at.columns)), fixed.shape
            )
        return fixed + np.bincount(at.rows, entries[at.source], len(fixed))

    first, h = problem.region, filled("h")
    region = Polyhedron(
        sparse.block_array([[first.A, None], [filled("T"), filled("W")]], format="csr"),
        np.r_[first.row_low, h + problem.row_low],
        np.r_[first.row_high, h + problem.row_high],
        np.r_[first.low, problem.y_low],
        np.r_[first.high, problem.y_high],
    )
    if x is not None:
        region = region.with_rows(sparse.eye_array(len(x), region.size), x, x)
    c = np.r_[filled("c"), filled("q")]
    return Program(problem.sign * c, problem.sign * problem.constant, region)


def _differ(programs: list[Program], values: list[float], size: float) -> bool:
    gap = abs(values[0] - values[1])
    if not gap > _TOLERANCE * size:
        return False
    near = (gap if gap < np.inf else size or 1.0) / 10
    again = (program.by_clarabel() for program in programs)
    return all(a == b or abs(a - b) <= near for a, b in zip(values, again, strict=True))


def check_alike(original: Program, translation: Program, sign: float, door: str) -> Array | None:
    """The translation's solution, if it has one. `door` is the class that takes matrices."""
    programs = [original, translation]
    values, points = zip(*(program.by_highs() for program in programs), strict=True)
    sizes = [
        abs(p.c) @ abs(z) + abs(p.offset)
        for p, z in zip(programs, points, strict=True)
        if z is not None
    ]
    if _differ(programs, list(values), max(sizes, default=0.0)):
        names = {np.inf: "infeasible", -np.inf: "unbounded"}
        said = [names.get(value, f"{sign * value:.9g}") for value in values]
        raise InputError(
            f"model could not be translated faithfully: at one draw it is {said[0]}, and its "
            f"translation is {said[1]}; write its piecewise linear terms with variables of "
            f"your own, or give {door} the matrices"
        )
    point: Array | None = points[1]
    return point


def compare(
    model: Any,
    first: FirstStage,
    laws: Laws,
    problem: TwoStageProblem,
    entries: Callable[[Array], Array],
) -> None:
    """Raise `InputError` if the two have different optimal values at a draw.

    `entries` turns a draw of the parameters into the problem's random entries.
    """
    rng, n = np.random.default_rng(0), len(problem.c)
    decisions: list[Array] = []
    for k, draw in enumerate(Independent(laws.parts).draw(rng, _DRAWS)):
        # The last draw meets a given decision: that tests the stages, and bounds more models.
        x = None
        if k == _DRAWS - 1:
            guess = np.mean(decisions, axis=0) if decisions else rng.random(n)
            x = guess.clip(problem.region.low, problem.region.high)
        try:
            original = as_written(model, first.expression, laws.values(draw), x)
        except (cp.error.SolverError, cp.error.DCPError):
            return  # a FiniteSet has no relaxation, and a rare draw may break a declared sign
        translation = _translated(problem, entries(draw), x)
        point = check_alike(original, translation, problem.sign, "TwoStageProblem")
        decisions += [] if point is None else [point[:n]]
