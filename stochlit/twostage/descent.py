"""The trust-region iteration of the L-shaped method, on a given set of scenarios."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.highs import LinearProgram
from stochlit.core.polyhedron import Polyhedron
from stochlit.twostage.cuts import Cuts, SampleAverage
from stochlit.twostage.master import Master, solve_tightly
from stochlit.twostage.oracle import RecourseOracle
from stochlit.twostage.problem import Placement, TwoStageProblem


def nearest(x: Array, region: Polyhedron, widths: Array) -> Array | None:
    """A point of the region nearest to x in the sum of distances, or None if it is empty."""
    n, eye, free = len(x), sparse.eye_array(len(x)), np.full(len(x), np.inf)
    A = sparse.block_array([[region.A, None], [eye, eye], [-eye, eye]])
    rows = np.r_[region.row_low, x, -x], np.r_[region.row_high, free, free]
    lifted = Polyhedron(A, *rows, np.r_[region.low, -free], np.r_[region.high, free])
    program = LinearProgram(np.r_[np.zeros(n), np.median(widths) / widths], lifted, presolve="off")
    if (status := solve_tightly(program)) not in ("optimal", "infeasible"):
        raise SolverError("HiGHS could not find a feasible first stage; is x0 far too large?")
    return np.clip(program.x[:n], region.low, region.high) if status == "optimal" else None


def natural_widths(problem: TwoStageProblem, x: Array, draws: Array) -> Array:
    """The first box: each entry of x may move the right side by a share of its usual size."""
    T, at = problem.T, problem.placed["T"]
    reach = abs(T).max(axis=0).toarray()
    np.maximum.at(reach, at.columns, abs(draws[:, at.source]).max(axis=0))
    side, shifts = problem.right_sides(x, draws)
    sizes = np.r_[abs(x) * reach]
    sizes = (
        sizes[sizes > 1e-9 * sizes.max()]
        if sizes.any()
        else np.r_[abs(side), abs(shifts).max(axis=0)]
    )
    length = float(np.mean(sizes[sizes > 0])) if sizes.any() else 1.0
    # An entry that the second stage does not see is modelled exactly, and needs no tight box.
    unseen = 10 * np.maximum(abs(x), length / (np.median(reach[reach > 0]) if reach.any() else 1.0))
    return np.asarray(0.1 * np.divide(length, reach, out=unseen, where=reach > 0))


@dataclass(frozen=True, eq=False)
class Progress:
    """The best point so far, its cost, and a lower bound on the least cost."""

    x: Array
    value: float = np.inf
    lower: float = -np.inf
    radius: float = 1.0
    status: str = "running"


def with_cuts(region: Polyhedron, x: Array, cuts: Cuts) -> Polyhedron:
    """The region, cut down by the feasibility cuts made at x."""
    return region.with_rows(
        cuts.normals, np.full(len(cuts.depths), -np.inf), cuts.normals @ x - cuts.depths
    )


def total(problem: TwoStageProblem, x: Array, cuts: Cuts) -> float:
    if len(cuts.depths):
        return np.inf
    return float(cuts.c @ x + cuts.levels.sum() + problem.sign * problem.constant)


def recession(problem: TwoStageProblem, widths: Array) -> TwoStageProblem:
    """The problem as seen from far away: every finite side is zero, and x is a direction."""

    def cone(sides: Array) -> Array:
        return np.where(np.isfinite(sides), 0.0, sides)

    far, X = copy.copy(problem), problem.region
    far.h, far.constant, far.placed = 0 * problem.h, 0.0, problem.placed | {"h": Placement("h", [])}
    far.row_low, far.row_high, far.y_low, far.y_high = map(
        cone, (problem.row_low, problem.row_high, problem.y_low, problem.y_high)
    )
    box = np.maximum(cone(X.low), -widths), np.minimum(cone(X.high), widths)
    far.region = Polyhedron(X.A, cone(X.row_low), cone(X.row_high), *box)
    return far


def falls_for_ever(average: SampleAverage, widths: Array) -> bool:
    """Whether the cost falls without limit along some feasible ray."""
    widths = widths / np.median(widths)
    far = recession(average.problem, widths)
    if not (far.region.high > far.region.low).any():
        return False
    seen = SampleAverage(
        RecourseOracle(far), average.price, average.scenarios, average.pool, average.check
    )
    origin = seen.cuts(0 * widths)
    noise = 1e-8 * (abs(origin.c) + abs(origin.slopes).sum(axis=0)) @ widths
    return any(state.value < -noise for state in descend(seen, 0 * widths, widths, lambda _: noise))


def cost_scale(x: Array, cuts: Cuts, widths: Array) -> float:
    """The size of the cost's terms, or if they vanish, a little of its change across the box."""
    change = float((abs(cuts.c) + abs(cuts.slopes).sum(axis=0)) @ widths)
    return max(float(abs(cuts.c) @ abs(x)) + cuts.magnitude, 1e-4 * change) or 1.0


def descend(
    average: SampleAverage,
    x: Array,
    widths: Array,
    tolerance: Callable[[float], float],
    *,
    prove: bool = True,
    time_left: Callable[[], float | None] = lambda: None,
) -> Iterator[Progress]:
    """Yield the progress after each pass, until the gap is within `tolerance(value)`."""
    problem, region = average.problem, average.problem.region
    start = nearest(x, region, widths) if region.violation(x) else x
    while start is not None and len((cuts := average.cuts(start)).depths):
        yield Progress(start)
        region, before = with_cuts(region, start, cuts), start
        start = nearest(start, region, widths)
        if start is not None and np.array_equal(start, before):
            yield Progress(start, status="stalled")
            return
    if start is None or total(problem, start, cuts) == -np.inf:
        yield Progress(x * np.nan, np.nan, status="infeasible" if start is None else "unbounded")
        return
    best, constant = Progress(start, total(problem, start, cuts)), problem.sign * problem.constant
    scale = cost_scale(start, cuts, widths)
    master, misses, suspicious, fresh = Master(region, start, cuts, widths, scale / 100), 0, True, 1
    while True:
        wanted = max(tolerance(best.value), 1e-10 * scale)
        status, x, model, boxed = master.solve(best.x, best.radius, time_left())
        hope, lower = best.value - constant - model, model
        if status != "optimal":
            yield replace(best, status=status if status == "time_limit" else "stalled")
            return
        if boxed and prove:
            lower = master.solve(best.x, np.inf, time_left())[2] if hope <= wanted else -np.inf
        best = replace(
            best, lower=min(max(best.lower, lower + constant), best.value) if prove else -np.inf
        )
        if best.value - best.lower <= wanted or (not prove and hope <= wanted):
            yield replace(best, status="converged")
            return
        if boxed and (hope <= 1e-2 * wanted or not fresh) and best.radius < 1e12:
            best, fresh = replace(best, radius=4 * best.radius), 1
            continue
        yield best if fresh else replace(best, status="stalled")
        if not fresh:
            return
        if suspicious and best.radius > 500:
            suspicious = False
            if falls_for_ever(average, widths):
                yield Progress(x * np.nan, np.nan, status="unbounded")
                return
        cuts = average.cuts(x)
        value, fresh = total(problem, x, cuts), master.add(x, cuts)
        region = with_cuts(region, x, cuts) if len(cuts.depths) else region
        ratio, radius = (best.value - value) / hope, best.radius
        if ratio > 1e-4:
            radius *= 2 if ratio > 0.5 and boxed else 1
            best, misses, fresh = replace(best, x=x, value=value, radius=radius), 0, 1
            master.prune()
            now = cost_scale(x, cuts, widths)
            if not 1e-3 < now / scale < 1e3:  # start afresh in better units
                master, scale = Master(region, x, cuts, widths, now / 100), now
        elif np.isfinite(ratio) and ratio < 0:
            misses += 1
            if -ratio > 3 or (misses >= 3 and -ratio > 1):
                best, misses = replace(best, radius=radius / min(-ratio, 4)), 0
