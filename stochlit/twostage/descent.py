# Generated from book/practice/decomposition.ipynb; edit that, not this.
"""The trust-region iteration of the L-shaped method, on a given set of scenarios."""

import copy
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.highs import LinearProgram
from stochlit.core.polyhedron import Polyhedron
from stochlit.twostage.cuts import (
    Cuts,
    SampleAverage,
)
from stochlit.twostage.master import Master, solve_tightly
from stochlit.twostage.oracle import RecourseOracle
from stochlit.twostage.problem import Placement, TwoStageProblem

__all__ = []


def natural_widths(problem: TwoStageProblem, x: Array, draws: Array) -> Array:
    """The first box: each entry of x may move the right side by a share of its usual size."""
    T, at = problem.T, problem.placed["T"]
    reach = abs(T).max(axis=0).toarray()
    np.maximum.at(reach, at.columns, abs(draws[:, at.source]).max(axis=0))
    side, shifts = problem.right_sides(x, draws)
    sizes = abs(x) * reach
    sizes = (
        sizes[sizes > 1e-9 * sizes.max()]
        if sizes.any()
        else np.r_[abs(side), abs(shifts).max(axis=0)]
    )
    length = float(np.mean(sizes[sizes > 0])) if sizes.any() else 1.0
    # An entry that the second stage does not see is modelled exactly, and needs no tight box.
    unseen = 10 * np.maximum(abs(x), length / (np.median(reach[reach > 0]) if reach.any() else 1.0))
    return np.asarray(0.1 * np.divide(length, reach, out=unseen, where=reach > 0))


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


def with_cuts(region: Polyhedron, x: Array, depths: Array, normals: Array) -> Polyhedron:
    """The region, cut down by feasibility cuts that were made at x."""
    if not len(depths):
        return region
    return region.with_rows(normals, np.full(len(depths), -np.inf), normals @ x - depths)


def total(problem: TwoStageProblem, x: Array, cuts: Cuts) -> float:
    """The sample average at the point where the cuts were made."""
    if len(cuts.depths):
        return np.inf
    return float(cuts.c @ x + cuts.levels.sum() + problem.sign * problem.constant)


def cost_scale(x: Array, cuts: Cuts, widths: Array) -> float:
    """The size of the cost's terms, or if they vanish, a little of its change across the box."""
    change = float((abs(cuts.c) + abs(cuts.slopes).sum(axis=0)) @ widths)
    return max(float(abs(cuts.c) @ abs(x)) + cuts.magnitude, 1e-4 * change) or 1.0


@dataclass(frozen=True, eq=False)
class Progress:
    """The best point so far, its cost, and a lower bound on the least cost."""

    x: Array
    value: float = np.inf
    lower: float = -np.inf
    radius: float = 1.0
    status: str = "running"
    square: float = np.nan  # the mean squared cost of a draw at x


def find_feasible(
    average: SampleAverage, x: Array, widths: Array
) -> Generator[Progress, None, tuple[Polyhedron, Array, Cuts] | str]:
    """Add feasibility cuts until a point passes. Returns what is known then, or a status."""
    region = average.problem.region
    point = nearest(x, region, widths) if region.violation(x) else x
    while point is not None:
        cuts = average.cuts(point)
        if not len(cuts.depths):
            return "unbounded" if cuts.levels.min() == -np.inf else (region, point, cuts)
        yield Progress(point)
        region, x = with_cuts(region, point, cuts.depths, cuts.normals), point
        point = nearest(x, region, widths)
        if point is not None and np.array_equal(point, x):
            return "stalled"
    return "infeasible"


class TrustRegion:
    """The master, the best point and the radius, with the two halves of an iteration."""

    def __init__(
        self, problem: TwoStageProblem, region: Polyhedron, x: Array, cuts: Cuts, widths: Array
    ) -> None:
        self.problem, self.region, self.widths = problem, region, widths
        self.best = Progress(x, total(problem, x, cuts), square=cuts.square)
        self.scale, self.changed = cost_scale(x, cuts, widths), True
        self.master = Master(region, x, cuts, widths, self.scale / 100)

    def propose(self, wanted: float, prove: bool, time_left: float | None) -> str:
        """Set the next `trial` point and the decrease `hoped` for. Returns the status."""
        constant = self.problem.sign * self.problem.constant
        while True:
            best = self.best
            status, self.trial, model, self.boxed = self.master.solve(
                best.x, best.radius, time_left
            )
            if status != "optimal":
                return status if status == "time_limit" else "stalled"
            self.hoped = best.value - constant - model
            if self.boxed:  # the box must go before the model's minimum bounds anything
                worth_it = prove and self.hoped <= wanted
                model = self.master.solve(best.x, np.inf, time_left)[2] if worth_it else -np.inf
            self.best = replace(best, lower=min(max(best.lower, model + constant), best.value))
            if (best.value - self.best.lower if prove else self.hoped) <= wanted:
                return "converged"
            if self.changed and self.hoped > wanted / 100:
                return "running"
            if not self.boxed or best.radius > 1e12:
                return "stalled"
            self.best, self.changed = replace(self.best, radius=4 * best.radius), True

    def judge(self, cuts: Cuts) -> None:
        """Learn from the trial point's cuts: move there if it is better, and adjust the radius."""
        best, x, value = self.best, self.trial, total(self.problem, self.trial, cuts)
        self.changed = self.master.add(x, cuts) > 0
        self.region = with_cuts(self.region, x, cuts.depths, cuts.normals)
        ratio = (best.value - value) / self.hoped
        if ratio > 1e-4:
            radius = best.radius * (2 if ratio > 0.5 and self.boxed else 1)
            self.best = Progress(x, value, best.lower, radius, square=cuts.square)
            self.changed, scale = True, cost_scale(x, cuts, self.widths)
            self.master.prune()
            if not 1e-3 < scale / self.scale < 1e3:  # start afresh in better units
                self.master = Master(self.region, x, cuts, self.widths, scale / 100)
                self.scale = scale
        elif -np.inf < ratio < -0.1:
            step = abs((x - best.x) / self.widths).max()
            self.best = replace(best, radius=min(best.radius, step) / min(1 - 2 * ratio, 4))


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


SUSPICIOUS_RADIUS = 500


def descend(
    average: SampleAverage,
    x: Array,
    widths: Array,
    tolerance: Callable[[float], float],
    *,
    prove: bool = True,
    time_left: Callable[[], float | None] = lambda: None,
) -> Iterator[Progress]:
    """Yield the progress after each pass, until the bounds are within `tolerance(value)`.

    Without `prove`, it is enough that no such decrease is left inside the box.
    """
    found = yield from find_feasible(average, x, widths)
    if isinstance(found, str):
        yield Progress(x * np.nan, np.nan, status=found)
        return
    search, bounded = TrustRegion(average.problem, *found, widths), False
    while True:
        wanted = max(tolerance(search.best.value), 1e-10 * search.scale)
        status = search.propose(wanted, prove, time_left())
        if status != "converged" and search.best.radius > SUSPICIOUS_RADIUS and not bounded:
            if falls_for_ever(average, widths):
                yield Progress(x * np.nan, np.nan, status="unbounded")
                return
            bounded = True
        yield replace(search.best, status=status)
        if status != "running":
            return
        search.judge(average.cuts(search.trial))
