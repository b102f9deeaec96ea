# Generated from book/inside/decomposition.ipynb; edit that, not this.
"""The trust-region iteration of the L-shaped method, on a given set of scenarios."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.polyhedron import Polyhedron
from stochlit.twostage.diagnosis.recession import recession
from stochlit.twostage.lshaped.box import cost_scale, nearest, total, with_cuts
from stochlit.twostage.lshaped.cuts import Cuts
from stochlit.twostage.lshaped.master import Master
from stochlit.twostage.lshaped.passes import SampleAverage
from stochlit.twostage.oracle.recourse import RecourseOracle


@dataclass(frozen=True, eq=False)
class Progress:
    """The best point so far, its cost, and a lower bound on the least cost."""

    x: Array
    value: float = np.inf
    lower: float = -np.inf
    radius: float = 1.0
    status: str = "running"
    square: float = np.nan  # the mean squared cost of a draw at x
    master: Master | None = None


def find_feasible(
    average: SampleAverage, x: Array, widths: Array
) -> Generator[Progress, None, tuple[Polyhedron, Array, Cuts] | str]:
    """Add feasibility cuts until a point passes. Returns what is known then, or a status."""
    region, falls = average.problem.region, average.has_ray()
    average = average.without_costs() if falls else average
    point = nearest(x, region, widths) if region.violation(x) else x
    while point is not None:
        cuts = average.cuts(point, hasty=True)
        if not falls and cuts.levels.min() == -np.inf:  # it will be so at any feasible point
            average, falls = average.without_costs(), True
        if not len(cuts.depths):
            return "unbounded" if falls else (region, point, cuts)
        yield Progress(point)
        region, x = with_cuts(region, point, cuts.depths, cuts.normals), point
        point = nearest(x, region, widths)
        if point is not None and np.array_equal(point, x):
            return "stalled"
    return "infeasible"


class TrustRegion:
    """The master, the best point and the radius, with the two halves of an iteration."""

    def __init__(self, region: Polyhedron, x: Array, cuts: Cuts, widths: Array) -> None:
        self.region, self.widths, self.setbacks = region, widths, 0
        self.best = Progress(x, total(x, cuts), square=cuts.square)
        self.scale, self.changed = cost_scale(x, cuts, widths), True
        self.master = Master(region, x, cuts, widths, self.scale / 100)

    def propose(self, wanted: float, prove: bool) -> str:
        """Set the next `trial` point and the decrease `hoped` for. Returns the status."""
        while True:
            best = self.best
            status, self.trial, model, self.boxed = self.master.solve(best.x, best.radius)
            if status != "optimal":
                return "stalled"
            self.hoped = best.value - model
            if self.hoped <= wanted and not prove:
                return "converged"
            if self.hoped <= wanted or not self.boxed:
                # Only a checked minimum without the box bounds anything.
                checked = self.hoped <= wanted
                model, missed = self.master.lower_bound(wanted / 10) if checked else (model, None)
                self.best = replace(best, lower=min(model, best.value))
                if checked and best.value - self.best.lower <= wanted:
                    return "converged"
                if missed is not None and self.changed and not self.boxed:
                    self.trial, self.hoped = missed, best.value - self.best.lower
            if self.changed and self.hoped > wanted / 100:
                return "running"
            if not self.boxed or best.radius > 1e12:
                return "stalled"
            self.best, self.changed = replace(self.best, radius=4 * best.radius), True

    def judge(self, cuts: Cuts) -> None:
        """Learn from the trial point's cuts: move there if it is better, and adjust the radius."""
        best, x, value = self.best, self.trial, total(self.trial, cuts)
        self.changed = self.master.add(x, cuts) > 0
        self.region = with_cuts(self.region, x, cuts.depths, cuts.normals)
        ratio = (best.value - value) / self.hoped
        if ratio > 1e-4:
            radius = best.radius * (2 if ratio > 0.5 and self.boxed else 1)
            self.best = Progress(x, value, best.lower, radius, square=cuts.square)
            self.changed, self.setbacks, scale = True, 0, cost_scale(x, cuts, self.widths)
            self.master.prune()
            if not 1e-3 < scale / self.scale < 1e3:  # start afresh in better units
                self.master = Master(self.region, x, cuts, self.widths, scale / 100)
                self.scale = scale
        elif -np.inf < ratio < -0.1:
            self.setbacks += 1
            if self.setbacks % 2 == 0:  # the new cuts may be cure enough for a single one
                step = abs((x - best.x) / self.widths).max()
                self.best = replace(best, radius=min(best.radius, step) / min(1 - 2 * ratio, 2))


def falls_for_ever(average: SampleAverage, widths: Array) -> bool:
    """Whether the cost falls without limit along some feasible ray."""
    widths = widths / np.median(widths)
    far = recession(average.problem, widths)
    if not (far.region.high > far.region.low).any():
        return False
    seen = SampleAverage(RecourseOracle(far), average.price, average.scenarios, average.pool)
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
) -> Iterator[Progress]:
    """Yield the progress after each pass, until the bounds are within `tolerance(value)`.

    Without `prove`, it is enough that no such decrease is left inside the box.
    """
    found = yield from find_feasible(average, x, widths)
    if isinstance(found, str):
        yield Progress(x * np.nan, np.nan, status=found)
        return
    search, bounded = TrustRegion(*found, widths), False
    while True:
        wanted = max(tolerance(search.best.value), 1e-10 * search.scale)
        status = search.propose(wanted, prove)
        if status != "converged" and search.best.radius > SUSPICIOUS_RADIUS and not bounded:
            if falls_for_ever(average, widths):
                yield Progress(x * np.nan, np.nan, status="unbounded")
                return
            bounded = True
        yield replace(search.best, status=status, master=search.master)
        if status != "running":
            return
        search.judge(average.cuts(search.trial))
