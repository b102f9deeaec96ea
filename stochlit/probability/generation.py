# Generated from book/papers/column_generation.ipynb; edit that, not this.
"""Column generation for a smooth convex function of z = Tx over a polyhedron."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from stochlit.core.checks import (
    Array,
    as_array,
    as_between,
    as_count,
    as_matrix,
    as_vector,
    describe,
)
from stochlit.core.columns import ColumnMaster
from stochlit.core.errors import InputError, SolverError
from stochlit.core.highs import LinearProgram, cost_unit, project, solve_qp
from stochlit.core.monitor import Callback, Monitor
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.results import Certificate, Result

__all__ = ["minimize_by_columns", "price"]


TIGHT: dict[str, Any] = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


@dataclass(frozen=True)
class Split:
    """The problem in y = (x, z): minimize φ(z), or else `c @ y` subject to φ(z) ≤ limit.

    `region` ties z, the last m entries, to x. For a distribution function, `floor(v)` is a lower
    limit on every z with φ(z) ≤ v.
    """

    region: Polyhedron
    m: int
    c: Array | None = None
    limit: float = np.inf
    floor: Callable[[float], Array] | None = None

    def pad(self, vector: Array) -> Array:
        """A vector for z, as one for y."""
        return np.concatenate([np.zeros(self.region.size - self.m), vector])

    def near(self, value: float) -> Polyhedron:
        """The part of the region that can hold a point as good as one with φ = value."""
        if self.floor is None:
            return self.region
        low = self.region.low.copy()
        low[-self.m :] = self.floor(1.1 * max(value if self.c is None else self.limit, 1e-12))
        return replace(self.region, low=np.minimum(low, self.region.high))


def tie(region: Polyhedron, T: Any, offset: Array, Z: Any, equal: bool) -> Polyhedron:
    """The (x, z) with x in `region` and Zz ≤ Tx + offset, or with equality."""
    A = sparse.block_array([[region.A, None], [-sparse.csr_array(T), Z]], format="csr")
    rows = np.r_[region.row_low, np.where(equal, offset, -np.inf)], np.r_[region.row_high, offset]
    free = np.full(Z.shape[1], np.inf)
    return Polyhedron(A, *rows, np.r_[region.low, -free], np.r_[region.high, free])


def line_search(gain: Callable[[float], float], step: float) -> float:
    """A step t ≥ 0 that nearly maximizes a concave function with gain(0) = 0."""
    middle, right = gain(step), None
    for _ in range(40):  # halve until there is a gain
        if middle > 0:
            break
        step, middle, right = step / 2, gain(step / 2), middle
    else:
        return 0.0
    start, left = 0.0, 0.0
    right = gain(2 * step) if right is None else right
    for _ in range(8):  # double while the gain grows; with a zero price it may grow for ever
        if not right > middle:
            break
        start, left, step, middle, right = step, middle, 2 * step, right, gain(4 * step)
    if not -np.inf < right <= middle:
        return step
    rise, fall = (middle - left) / (step - start), (middle - right) / step
    vertex = (start + step) / 2 + rise / (rise + fall) * (2 * step - start) / 2
    return vertex if gain(vertex) > middle else step


def price(
    phi: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    u: Array,
    z: Array,
    searches: int = 1,
    length: float = 1.0,
) -> Array:
    """Raise u @ z − φ(z) by line searches from z along `u - gradient(z)`, which may be random.

    `length` is the distance that the first search tries first.
    """
    for _ in range(as_count("searches", searches)):
        direction, value = u - gradient(z), phi(z)
        if not (size := np.linalg.norm(direction)) > 0:
            break
        d = direction / size

        def gain(t: float, z: Array = z, d: Array = d, value: float = value) -> float:
            return float(t * (u @ d) - (phi(z + t * d) - value))

        step = line_search(gain, length)
        z, length = z + step * d, step or length
    return z


@dataclass(frozen=True)
class Gap:
    """A bound on the distance to the optimum, without and with an allowance for sampling error."""

    plain: float
    bound: float
    multiplier: float = 1.0  # what a unit of φ is worth in the objective


def lowest(region: Polyhedron, costs: Array) -> Array:
    """The least value over a polyhedron of each row of `costs`."""
    unit, values = float(abs(costs).max()) or 1.0, []
    program = LinearProgram(costs[0] / unit, region, presolve="off", **TIGHT)
    for row in costs:
        program.set_costs(row / unit)
        status = program.solve()
        values.append({"optimal": program.value, "infeasible": np.inf}.get(status, -np.inf))
    return np.asarray(unit * np.array(values))


def with_cut(region: Polyhedron, normal: Array, most: float) -> Polyhedron:
    """The part of a polyhedron where normal @ y ≤ most, with that row scaled to unit size."""
    size = max(abs(normal).max(), 1e-12 * abs(most)) or 1.0
    return region.with_rows(normal[None] / size, np.array([-np.inf]), np.array([most / size]))


def tangent_multiplier(c: Array, steps: Polyhedron, slope: Array, slack: float) -> float:
    """The multiplier of the linearized chance constraint; NaN if that program has no solution."""
    unit = cost_unit(c)
    program = LinearProgram(c / unit, with_cut(steps, slope, slack), presolve="off", **TIGHT)
    if program.solve() != "optimal":
        return np.nan
    dual = -unit * program.row_duals[-1]
    return float(dual / abs(slope).max()) if dual > 0 else 0.0


def tangent_gap(split: Split, y: Array, values: Array, gradients: Array, confidence: float) -> Gap:
    """Bound how much better than y a point can be, from R replications of φ and ∇φ at its z."""
    R, value = len(values), float(values.mean())
    steps = split.near(value + np.ptp(values)).shifted(y)
    slopes = np.array([split.pad(g) for g in (gradients.mean(axis=0), *gradients[: R * (R > 1)])])
    if split.c is None:
        multiplier, gaps = 1.0, -lowest(steps, slopes)
    else:
        slack = split.limit - np.r_[value, values][: len(slopes)]
        multiplier = tangent_multiplier(split.c, steps, slopes[0], slack[0])
        if not np.isfinite(multiplier):
            return Gap(np.inf, np.inf, 0.0)
        cheaper = with_cut(steps, split.c, 0.0) if R > 1 else steps
        gaps = multiplier * slack - lowest(cheaper, split.c + multiplier * slopes)
    bound = gaps[1:].max(initial=gaps[0])
    if R > 1 and np.isfinite(gaps).all():
        bound = gaps[1:].mean() + special.stdtrit(R - 1, confidence) * gaps[1:].std(ddof=1) / R**0.5
    return Gap(max(float(gaps[0]), 0.0), max(float(bound), 0.0), multiplier)


@dataclass(frozen=True)
class Point:
    """A feasible y, with φ and replications of ∇φ at its z."""

    y: Array
    value: float
    gradients: Array

    @property
    def gradient(self) -> Array:
        return np.asarray(self.gradients.mean(axis=0))


class Columns:
    """The points at which φ is known, the master (9) over them, and the best feasible point.

    Attributes
    ----------
    best : the best `Point` so far.
    known : each column's z and value of φ, in the master's order.
    status, model : the last master's status, and the inner approximation at its solution.
    pairs : recent changes in z and ∇φ, for `curvature`.
    """

    def __init__(self, split: Split, phi: Any, gradient: Any, y: Array, pairs: Any = ()) -> None:
        self.split, self.phi, self.gradient = split, phi, gradient
        self.known: list[tuple[Array, float]] = []
        self.pairs = deque(pairs, maxlen=30)
        self.status, self.model = "optimal", np.nan
        self.best = self.visit(y)
        self._build()
        self.add(y[-split.m :], self.best.value)

    def _build(self) -> None:
        split, m, kept = self.split, self.split.m, self.known
        B = -sparse.eye_array(m, split.region.size, k=split.region.size - m)
        low, high = np.zeros(m), np.zeros(m)
        self._origin, self._unit = self.best.value, float(abs(self.best.gradient).max()) or 1.0
        if split.c is not None:  # φ moves from the costs into one more row
            B = sparse.vstack([B, sparse.csr_array((1, split.region.size))])
            low, high, self._origin, self._unit = (
                np.r_[low, -np.inf],
                np.r_[high, 0],
                split.limit,
                split.limit,
            )
        c = None if split.c is None else split.c / cost_unit(split.c)
        self.master, self.known = (
            ColumnMaster(low, high, region=split.region, c=c, B=B, **TIGHT),
            [],
        )
        for z, value in kept:
            self.add(z, value)

    def add(self, z: Array, value: float) -> None:
        """Add a column, unless its value is infinite or too large for the master to weigh."""
        height = (value - self._origin) / self._unit
        if abs(height) < 1e9 and abs(z).max() < 1e14:
            self.master.add(*((height, z) if self.split.c is None else (0.0, np.r_[z, height])))
            self.known.append((z, value))

    def visit(self, y: Array) -> Point:
        z = y[-self.split.m :]
        value = self.phi(z)
        return Point(y, value, np.atleast_2d(self.gradient(z) if value < np.inf else 0 * z))

    def merit(self, point: Point) -> float:
        if self.split.c is None:
            return point.value
        return (
            float(self.split.c @ point.y)
            if point.value <= self.split.limit * (1 + 1e-8)
            else np.inf
        )

    def offer(self, y: Array) -> Point:
        """Evaluate a point of the region, make it a column, and keep it if it is the best."""
        point, m = self.visit(y), self.split.m
        s, change = (y - self.best.y)[-m:], point.gradient - self.best.gradient
        if (
            point.value < np.inf
            and s @ change > 1e-6 * np.linalg.norm(s) * np.linalg.norm(change)
            and abs(s).max() > 1e-9
        ):
            self.pairs.append((s, change))
        self.add(y[-m:], point.value)
        if self.merit(point) <= self.merit(self.best):
            self.best = point
        return point

    def solve(self) -> tuple[str, Array, Array]:
        """Solve the master and offer its point. Returns the status, z̄ and the prices u."""
        m, scale = self.split.m, abs(self.best.gradient).max() / self._unit
        if self.split.c is None and 0 < scale < 1e-3:  # keep the solver's tolerances relative
            self._build()
        try:
            status = self.master.solve()
        except SolverError:
            status = "stalled"
        if status != "optimal":
            self.known = [(self.best.y[-m:], self.best.value)]
            self._build()
            return status, self.best.y[-m:], np.zeros(m)
        y, weights, duals = self.master.x, self.master.weights, self.master.duals
        self.model = float(weights @ [value for _, value in self.known])
        active = weights > 0
        if not np.allclose(y, self.best.y, rtol=1e-13, atol=1e-11):
            point = self.offer(y)
            if (
                point.value > self.model + 1e-7 * self._unit
            ):  # a chord fell below φ: not convex here
                self._drop(np.flatnonzero(active))
                self.add(self.best.y[-m:], self.best.value)
                y, active = self.best.y, np.zeros(0, bool)
        if len(active) > 4 * m + 40:
            self._drop(np.flatnonzero(~active)[: m + 10])
        if self.split.c is None:
            return status, y[-m:], self._unit * duals
        # Without a price on φ, any large multiple of the prices on z will do.
        least = abs(duals[:m]).max() / (10 * max(abs(self.best.gradient).max(), self._unit))
        return status, y[-m:], duals[:m] / (max(-duals[m] / self._unit, least) or 1.0)

    def _drop(self, which: Any) -> None:
        self.master.drop(which)
        self.known = [column for j, column in enumerate(self.known) if j not in set(which)]


def curvature(pairs: Any, diagonal: Array) -> Array:
    """The BFGS matrix from pairs (change in z, change in ∇φ), built on a multiple of `diagonal`."""
    H = np.diag(diagonal)
    if pairs:
        s, change = pairs[-1]
        H *= np.sqrt((change @ (change / diagonal)) / (s @ (diagonal * s)))
    for s, change in pairs:
        Hs = H @ s
        if s @ Hs > 0:
            H += np.outer(change, change) / (s @ change) - np.outer(Hs, Hs) / (s @ Hs)
    return np.asarray(H)


def model_step(
    split: Split, point: "Point", H: Array, multiplier: float, aim: float
) -> Array | None:
    """The step in y that is best for a quadratic model of φ, whose linear part must reach `aim`."""
    steps, slope = split.near(point.value).shifted(point.y), split.pad(point.gradient)
    others = split.region.size - split.m
    hessian = sparse.block_diag([sparse.csr_array((others, others)), H])
    if split.c is not None:
        steps, slope = with_cut(steps, slope, aim - point.value), split.c / multiplier
    try:
        status, step, _ = solve_qp(hessian, slope, steps)
    except SolverError:
        return None
    return step if status == "optimal" and not split.region.violation(point.y + step) else None


def regularized_columns(columns: Columns, multiplier: float) -> None:
    """Offer the points that a quadratic model of φ around the best point suggests."""
    split, start = columns.split, columns.best
    size = abs(start.gradient)
    if not size.any():
        return
    diagonal = 2 * (size + 1e-3 * size.max()) if split.floor else np.full(split.m, size.max())
    H = curvature(columns.pairs, diagonal)
    if split.c is not None and not multiplier:
        multiplier = 1e-3 * cost_unit(split.c) / split.limit
    if (step := model_step(split, start, H, multiplier, split.limit)) is None:
        return
    point = columns.offer(start.y + step)
    if split.c is not None and split.limit < point.value < 1.5 * split.limit:
        # The step left the curved boundary. With a twin on the inside, the master can mix the two.
        twin = model_step(
            split, start, H, multiplier, split.limit - 2 * (point.value - split.limit)
        )
        if twin is not None:
            columns.offer(start.y + twin)
        return
    for _ in range(20 if split.c is None else 0):  # where φ is nearly linear, go further
        fall, step_on = start.gradient @ step[-split.m :], start.y + 4 * step
        if not point.value - start.value < 0.9 * fall < 0 or split.region.violation(step_on):
            break
        step, point = 4 * step, columns.offer(step_on)
    for _ in range(8):
        if columns.best is not start or (split.c is not None and point.value < 1.5 * split.limit):
            return
        step = step / 3
        point = columns.offer(start.y + step)


@dataclass(frozen=True)
class Pricing:
    """How new columns are sought; `estimate(z, u)` may replace the gradient in line searches."""

    searches: int = 1
    regularize: bool = True
    estimate: Callable[[Array, Array], Array] | None = None


def generate(columns: Columns, pricing: Pricing, confidence: float) -> Iterator[Gap]:
    """Yield the bound at `columns.best` after each master solve. Ends when progress does."""
    split, m, length, idle = columns.split, columns.split.m, 1.0, 0
    record, least_gap, bounded, top = np.inf, np.inf, None, split.region.high[-m:]
    while idle < (6 if pricing.regularize else 30 + 10 * m):
        columns.status, z, u = columns.solve()
        if columns.status == "unbounded":
            return
        best = columns.best
        if best is not bounded:
            values = np.full(len(best.gradients), best.value)
            gap, bounded = tangent_gap(split, best.y, values, best.gradients, confidence), best
        yield gap
        gained = record - columns.merit(best) > 1e-7 * min(gap.plain, abs(columns.merit(best)))
        idle = 0 if gained or gap.plain < 0.9 * least_gap else idle + 1
        record, least_gap = columns.merit(best), min(least_gap, gap.plain)
        if pricing.regularize:
            regularized_columns(columns, gap.multiplier)
        if idle or not pricing.regularize:

            def gradient(z: Array, u: Array = u) -> Array:
                found = pricing.estimate(z, u) if pricing.estimate else columns.gradient(z)
                return np.asarray(np.atleast_2d(found).mean(axis=0))

            new = price(
                lambda z: columns.phi(np.minimum(z, top)), gradient, u, z, pricing.searches, length
            )
            length, new = float(np.linalg.norm(new - z)) or length, np.minimum(new, top)
            columns.add(new, columns.phi(new))


class Counted:
    """A user's φ and gradient, checked and counted."""

    def __init__(self, phi: Any, grad: Any, m: int, run: Monitor) -> None:
        if not callable(phi) or not callable(grad):
            raise InputError(
                f"phi and grad must be callable, got {describe(phi)}, {describe(grad)}"
            )
        self._phi, self._grad, self._m, self._run = phi, grad, m, run

    def value(self, z: Array) -> float:
        self._run.check_time()
        self._run.nfev += 1
        value = as_array("the value of phi", self._phi(z.copy()), finite=False)
        if value.size != 1:
            raise InputError(f"phi must return one number, got shape {value.shape}")
        return float(value.item())

    def gradient(self, z: Array) -> Array:
        rows = np.atleast_2d(as_array("the value of grad", self._grad(z.copy())))
        if rows.ndim != 2 or rows.shape[1] != self._m or not rows.size:
            raise InputError(
                f"grad must return shape ({self._m},) or (R, {self._m}), got shape {rows.shape}"
            )
        return rows


def first_point(region: Polyhedron, x0: Any) -> Array | None:
    """The feasible point nearest to x0, or None if there is none."""
    x = np.zeros(region.size) if x0 is None else as_vector("x0", x0, region.size)
    return project(x, region)


def boxed_gap(split: Split, point: Point, confidence: float) -> float:
    """The tangent's bound among the z within a wide box, for a region that is unbounded."""
    z, region = point.y[-split.m :], split.region
    reach = np.r_[np.full(region.size - split.m, np.inf), np.full(split.m, 10 * (1 + abs(z).max()))]
    low, high = np.maximum(region.low, point.y - reach), np.minimum(region.high, point.y + reach)
    boxed, values = (
        replace(split, region=replace(region, low=low, high=high)),
        np.full(len(point.gradients), point.value),
    )
    return tangent_gap(boxed, point.y, values, point.gradients, confidence).bound


def minimize_by_columns(
    phi: Callable[[Array], float],
    grad: Callable[[Array], Array],
    T: Any,
    *,
    offset: Any = 0,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = None,
    nonincreasing: bool = False,
    x0: Any = None,
    searches: int = 1,
    regularize: bool = True,
    estimate: Callable[[Array, Array], Array] | None = None,
    rtol: float = 1e-4,
    atol: float = 1e-6,
    confidence: float = 0.95,
    time_limit: float | None = None,
    max_iter: int | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> Result:
    """Minimize φ(Tx + offset) over a polyhedron, for a smooth convex φ, by column generation.

    Parameters
    ----------
    phi : maps z, of shape (m,), to an accurate value. It must be finite at the start.
    grad : maps z to the gradient (m,), or to R ≥ 2 independent unbiased estimates of it, (R, m).
    T, offset : of shapes (m, n) and (m,). The constraints are as in `scipy.optimize.linprog`.
    nonincreasing : declares that φ never rises with z, which allows the split z ≤ Tx + offset.
    searches : line searches per column.
    regularize : take columns from a quadratic model while that works. False is the paper's method.
    estimate : `estimate(z, u)` is a rough gradient that replaces `grad` in the line searches.
    rtol, atol : stop when the bound on the gap is at most ``atol + rtol * abs(fun)``.

    The history has each master's value, `model`, and the bound, `gap`. If the polyhedron is so
    wide that no tangent gives a bound, the run goes on while columns help. It is then judged
    by the bound within a box around its point, and the certificate has no gap.

    Examples
    --------
    >>> result = minimize_by_columns(
    ...     lambda z: z @ z, lambda z: 2 * z, np.eye(2), A_ub=[[-1, -2]], b_ub=[-5], bounds=(0, 9)
    ... )
    >>> result.x.round(2)
    array([1., 2.])
    """
    T = as_matrix("T", T)
    (m, n), confidence = T.shape, as_between("confidence", confidence, 0, 1)
    offset = as_vector("offset", np.full(m, offset) if np.ndim(offset) == 0 else offset, m)
    X = Polyhedron.from_linprog(n, A_ub, b_ub, A_eq, b_eq, bounds)
    split = Split(tie(X, T, offset, sparse.eye_array(m), equal=not nonincreasing), m)
    pricing = Pricing(as_count("searches", searches), regularize, estimate)
    rtol, atol = (0.0 if v == 0 else as_between(k, v) for k, v in (("rtol", rtol), ("atol", atol)))
    if estimate is not None and not callable(estimate):
        raise InputError(f"estimate must be callable, got {describe(estimate)}")
    run = Monitor(
        "columns", n, time_limit=time_limit, max_iter=max_iter, progress=progress, callback=callback
    )
    user, bound, aim = Counted(phi, grad, m, run), np.inf, 0.0
    with run:
        if (x := first_point(X, x0)) is None:
            run.stop("infeasible", "No x meets the constraints.")
        run.x, run.fun = x, user.value(T @ x + offset)
        if not np.isfinite(run.fun):
            raise InputError(f"phi must be finite at the start, got {run.fun}; give another x0")
        columns = Columns(split, user.value, user.gradient, np.r_[x, T @ x + offset])
        for _, gap in zip(run.iterations(), generate(columns, pricing, confidence), strict=False):
            best, bound = columns.best, gap.bound
            run.record(best.y[:n], best.value, model=columns.model, gap=bound)
            if abs(best.y[n:]).max() > 1e12 or best.value < -1e100:
                run.stop("unbounded", "φ is still falling where z passes 10¹².")
            if bound <= (aim := atol + rtol * abs(best.value)):
                run.stop("converged", f"The tangent shows a gap of at most {bound:.2g}.")
        # A box says nothing of a distant minimum, so it counts only after progress has ended.
        if bound == np.inf:
            local = boxed_gap(split, columns.best, confidence)
            run.stop(
                "converged" if local <= aim else "stalled",
                f"New columns no longer help; nearby, the gap is at most {local:.2g}. "
                "Finite `bounds` would give a bound that holds everywhere.",
            )
        run.stop("stalled", f"New columns no longer help; the gap is at most {bound:.2g}.")
    if np.isnan(run.x).any() or run.status == "unbounded":
        return run.result(fun_kind="exact")
    fun = float(phi(T @ run.x + offset)) if nonincreasing else run.fun
    found = Certificate(
        confidence=confidence,
        objective=(fun, fun),
        gap=bound if bound < np.inf else None,
        exact=True,
    )
    return run.result(fun=fun, fun_kind="exact", certificate=found)
