"""The options and the state of a run of generalized programming, and the ways in which it ends."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from stochlit.core.checks import Array, as_between, as_choice, as_count, describe
from stochlit.core.errors import InputError
from stochlit.core.monitor import Monitor
from stochlit.core.random_data.vectors import RandomVector
from stochlit.core.run.memory import check_room
from stochlit.core.sampling import Sample, Seed, streams
from stochlit.linear.grids.bound import check_convexity
from stochlit.linear.grids.domain import Bottomless, Domain, give_up, tightened
from stochlit.linear.grids.grid import Grid
from stochlit.linear.grids.model import CHUNK, Estimator, Model, Point
from stochlit.linear.grids.steps import settle, surround


def first_grid(domain: Domain, estimator: Estimator) -> Grid:
    """Find a feasible point, choose a box that suits the problem's units, and span it."""
    model, entries = domain.model, domain.gridded
    draws = next(estimator.batches(0, estimator.size))[0]
    centre, (costs, slopes) = domain.retry(
        lambda z: estimator.costs(z, draws), model.start, whole=True
    )
    # Along an entry of unknown size, go about as far as it takes to double the cost.
    level, steepness = np.sqrt(np.mean(costs**2)), np.sqrt(np.mean(slopes**2, axis=0))
    doubling = np.divide(
        level, steepness, out=np.full(len(entries), np.inf), where=level * steepness > 0
    )
    radius = np.maximum(domain.radius, abs(centre))
    known = np.maximum(model.typical, abs(centre))[entries]
    radius[entries] = np.maximum(known, np.clip(doubling, 1e-6 * radius[entries], radius[entries]))
    domain.floor, domain.ceiling = tightened(model.region, entries, centre, radius)
    return surround(domain, estimator, centre, radius, estimator.size, [])


@dataclass(frozen=True)
class Options:
    """The options that both problem classes share; `generalized` describes them."""

    precision: str
    pricing: str
    common: bool
    bound: bool
    initial_samples: int
    growth: float
    period: int
    max_points: int | None

    def checked(self) -> "Options":
        for name in ("common", "bound"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, got {describe(flag)}")
        if as_between("growth", self.growth) < 1:
            raise InputError(f"growth must be at least 1, got {self.growth}")
        most = None if self.max_points is None else as_count("max_points", self.max_points, 4)
        return replace(
            self,
            precision=as_choice("precision", self.precision, ("schedule", "adaptive", "variance")),
            pricing=as_choice("pricing", self.pricing, ("quasi-gradient", "random")),
            initial_samples=as_count("initial_samples", self.initial_samples, 2),
            period=as_count("period", self.period),
            max_points=most,
        )


FIRST_STAGE, MOST_DRAWS, ALWAYS_LISTED = 512, 2**17, 2048


def sample_limits(law: RandomVector, samples: int | str | None) -> tuple[int, int | None]:
    """The largest precision, and the same number if it stands for a list of all scenarios."""
    if samples is not None:
        sample = Sample(law, samples, 0)
        check_room(0 if sample.exact else sample.size, law.size)
        return sample.size, sample.size if sample.exact else None
    most = int(np.clip(2**25 // max(law.size, 1), 4 * FIRST_STAGE, MOST_DRAWS))
    return (law.count, law.count) if law.count is not None and law.count <= most else (most, None)


class Search:
    """The state of one run."""

    def __init__(self, model: Model, options: Options, rng: Seed, run: Monitor) -> None:
        self.model, self.options, self.run = model, options, run
        self.most, listed = sample_limits(model.law, run.samples)
        estimating, self.rng = streams(rng, 2)
        self.domain, self.estimator = (
            Domain(model, run),
            Estimator(model, run, estimating, options.common, listed),
        )
        self.estimator.size = min(options.initial_samples, self.most)
        self.stage = min(FIRST_STAGE, self.most) if options.bound else self.most
        self.reach, self.gap = 0.3, np.inf
        self._watched: tuple[Any, float, int] = (None, np.inf, 0)
        self.grid: Grid
        self.spared: list[Point] = []
        self.trials: deque[tuple[Array, Point]] = deque(maxlen=50)  # feasible points of reviews
        self.earlier: Array | None = None  # the solution of the previous stage

    def begin(self) -> None:
        self.domain.place(
            self.model.start.clip(self.model.region.low, self.model.region.high), self.domain.radius
        )
        check_convexity(self.domain, self.estimator)
        self.grid = first_grid(self.domain, self.estimator)
        self.first_radius = self.domain.radius
        self.run.x = self.domain.centre[: len(self.run.x)]
        self.run.fun = self.model.sign * float(
            self.grid.base + self.model.direct @ self.domain.centre
        )

    def report(self) -> None:
        """Put the state into the result's details."""
        cuts, points = self.domain.induced, self.grid.points if hasattr(self, "grid") else []
        self.run.sampled = not (self.estimator.exact and self.run.status == "converged")
        self.run.listed = self.most == self.model.law.count
        self.run.details = {
            "samples": self.estimator.size,
            "sample_gap": self.gap,
            "grid": np.array([point.z for point in points]),
            "estimates": np.array(
                [self.model.sign * point.value + self.run.offset for point in points]
            ),
            "induced": (cuts.normals, cuts.limits),
        }

    def sharpen(self, factor: float) -> None:
        """Raise the precision by a factor, and by at least one draw."""
        size = self.estimator.size
        self.estimator.size = max(size, min(max(size + 1, math.ceil(factor * size)), self.stage))

    def move_box(self, u: Array, factors: Any) -> None:
        """Centre a wider or narrower box at u. One that never stops growing ends the run."""
        radius = self.domain.radius * np.max(factors)
        radius[self.model.gridded] = self.domain.radius[self.model.gridded] * factors
        if (radius > (1e7 if self.model.recourse else 1e12) * self.first_radius.max()).any():
            give_up(
                self.run,
                "unbounded",
                f"The cost still falls where x has the size {abs(u).max():.0e}.",
            )
        first = min(self.options.initial_samples, self.estimator.size)
        self.grid = surround(self.domain, self.estimator, u, radius, first, self.grid.points)
        self.reach = 0.3

    def is_tiny(self, u: Array) -> bool:
        """Whether a smaller box would be lost in rounding."""
        size = np.maximum(abs(u), np.minimum(self.first_radius, 1.0))
        return bool((self.domain.radius <= 1e-7 * size)[self.model.gridded].all())

    def watch(self, gap: float) -> None:
        """End a run whose gap has stopped falling, though the box and the sample are the same."""
        (before, least, waited), state = (
            self._watched,
            (self.grid, self.estimator.size, self.domain.induced.changes),
        )
        self._watched = (
            (state, gap, 0) if state != before or gap < 0.9 * least else (state, least, waited + 1)
        )
        if waited > 40 + 4 * len(self.model.gridded):
            hint = (
                ""
                if self.model.recourse
                else " Are the functions convex, and their derivatives right?"
            )
            self.run.stop("stalled", f"The bounds on the least cost no longer approach.{hint}")

    def tolerance(self, value: float, point: Point) -> float:
        spread = 0.0 if self.estimator.exact else float(point.costs.std()) / 10
        return float(self.run.setting("rtol", 1e-3)) * max(abs(value), spread)


def is_precise(search: Search, u: Array, here: Point, tolerance: float) -> bool:
    """Whether more draws are unlikely to change the verdict on u by more than the tolerance."""
    estimator, direct = search.estimator, search.model.direct
    if search.earlier is None or search.run.samples is not None or search.most <= ALWAYS_LISTED:
        return False
    earlier = search.domain.retry(estimator.point, search.earlier, whole=True)
    rivals = [earlier, *(pair for pair in search.trials if pair[1].count == estimator.size)]
    excess = np.array([point.value - here.value + direct @ (v - u) for v, point in rivals])
    noise = np.array([2 * estimator.stderr(point.costs - here.costs) for _, point in rivals])
    return bool(max(excess[0] + noise[0], *(noise - excess)) <= 2 * tolerance)


def best_feasible(search: Search) -> tuple[Array, Point]:
    """The master's decision, which joins the grid, or an earlier trial point if that is better."""
    grid, size = search.grid, search.estimator.size
    u, here = search.domain.retry(search.estimator.point, settle(grid)[0], whole=True)
    grid.add(here)
    outer = search.domain.outer()
    rivals = [
        (v, p)
        for v, p in search.trials
        if p.count == size and p in grid.points and not outer.violation(v)
    ]
    return min([(u, here), *rivals], key=lambda pair: pair[1].value + search.model.direct @ pair[0])


def accept(search: Search, u: Array, value: float, gap: float, precise: bool) -> None:
    """Stop, unless a scenario that was never drawn has no second stage at u."""
    estimator, law, induced = search.estimator, search.model.law, search.domain.induced
    chosen = search.run.samples is None and not estimator.exact
    tried_on_all = estimator.exact
    if chosen and search.model.recourse and law.count is not None and law.count <= CHUNK:
        changes, outcomes = induced.changes, law.outcomes(np.arange(law.count))[0]
        search.domain.retry(lambda z: estimator.costs(z, outcomes), u, whole=True)
        if induced.changes > changes:
            return
        tried_on_all = True
    check_convexity(search.domain, estimator)
    if missed := search.model.region.violation(u):
        search.run.stop(
            "stalled", f"Rounding leaves a constraint broken by {missed:.2g}; rescale the problem."
        )
    search.run.x, search.run.fun = u[: len(search.run.x)], search.model.sign * value
    search.gap = gap
    scope = f"all {estimator.size:,} scenarios" if estimator.exact else f"{estimator.size:,} draws"
    caveat = " The sample is too small to confirm rtol." if chosen and not precise else ""
    if induced.changes and not tried_on_all:
        caveat += " The recourse is not complete, so a new draw may be infeasible."
    search.run.stop("converged", f"On {scope}, x is within {gap:.2g} of the least cost.{caveat}")


def unbounded_if_feasible(search: Search) -> NoReturn:
    """End a run whose cost has no floor, after checking that some point has a cost at all."""
    law, estimator = search.model.law, search.estimator
    listed = law.count is not None and law.count <= CHUNK
    draws = (
        law.outcomes(np.arange(law.count or 0))[0]
        if listed
        else law.draw(search.rng, ALWAYS_LISTED)
    )
    with suppress(Bottomless):
        search.domain.retry(lambda z: estimator.costs(z, draws), search.domain.centre, whole=True)
    give_up(search.run, "unbounded", "The cost can be lowered without limit.")
