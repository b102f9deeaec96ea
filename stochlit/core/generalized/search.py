# Generated from book/papers/generalized.ipynb; edit that, not this.
"""The main loop of Gaivoronski and Nazareth (1986), with a stopping rule."""

import math
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from stochlit.core.checks import Array, as_between, as_choice, as_count, describe
from stochlit.core.errors import InputError
from stochlit.core.generalized.bound import (
    check_convexity,
    lower_bound,
)
from stochlit.core.generalized.domain import (
    Domain,
    give_up,
)
from stochlit.core.generalized.grid import (
    Grid,
    first_grid,
    purge,
    refresh,
    settle,
    surround,
)
from stochlit.core.generalized.model import (
    CHUNK,
    Bottomless,
    Estimator,
    Model,
    Point,
)
from stochlit.core.generalized.pricing import quasi_gradient, random_search
from stochlit.core.monitor import Monitor
from stochlit.core.random_data import RandomVector
from stochlit.core.results import Result
from stochlit.core.sampling import Sample, Seed, streams

__all__ = []


def wants_precision(rule: str, k: int, period: int, reduced_cost: float, stderr: float) -> bool:
    """Whether iteration k should raise the number of draws."""
    if rule == "schedule":
        return (k + 1) % period == 0
    if rule == "adaptive":
        return reduced_cost >= 0  # (2.17)
    return abs(reduced_cost) < 2 * stderr


@dataclass(frozen=True)
class Settings:
    """The options that both problem classes share; `generalized` describes them."""

    samples: int | str | None
    rtol: float
    precision: str
    pricing: str
    common: bool
    bound: bool
    initial_samples: int
    growth: float
    period: int
    max_points: int | None

    def checked(self) -> "Settings":
        for name in ("common", "bound"):
            if not isinstance(flag := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be True or False, got {describe(flag)}")
        if as_between("growth", self.growth) < 1:
            raise InputError(f"growth must be at least 1, got {self.growth}")
        return replace(
            self,
            rtol=as_between("rtol", self.rtol),
            precision=as_choice("precision", self.precision, ("schedule", "adaptive", "variance")),
            pricing=as_choice("pricing", self.pricing, ("quasi-gradient", "random")),
            initial_samples=as_count("initial_samples", self.initial_samples, 2),
            period=as_count("period", self.period),
            max_points=None
            if self.max_points is None
            else as_count("max_points", self.max_points, 4),
        )


FIRST_STAGE, MOST_DRAWS, ALWAYS_LISTED = 512, 2**17, 2048


def sample_limits(law: RandomVector, samples: int | str | None) -> tuple[int, int | None]:
    """The largest precision, and the same number if it stands for a list of all scenarios."""
    if samples is not None:
        sample = Sample(law, samples, 0)
        return sample.size, sample.size if sample.exact else None
    most = int(np.clip(2**25 // max(law.size, 1), 4 * FIRST_STAGE, MOST_DRAWS))
    return (law.count, law.count) if law.count is not None and law.count <= most else (most, None)


class Search:
    """The state of one run."""

    def __init__(self, model: Model, settings: Settings, rng: Seed, run: Monitor) -> None:
        self.model, self.settings, self.run = model, settings, run
        self.most, listed = sample_limits(model.law, settings.samples)
        estimating, self.rng = streams(rng, 2)
        self.domain, self.estimator = (
            Domain(model, run),
            Estimator(model, run, estimating, settings.common, listed),
        )
        self.estimator.size = min(settings.initial_samples, self.most)
        self.stage = min(FIRST_STAGE, self.most) if settings.bound else self.most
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
        first = min(self.settings.initial_samples, self.estimator.size)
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
        return self.settings.rtol * max(abs(value), spread)


def iterate(search: Search, k: int) -> bool:
    """Steps 2 to 5, once. Returns whether the new point promised little."""
    grid, domain, estimator = search.grid, search.domain, search.estimator
    settings, run = search.settings, search.run
    u, value = settle(grid)
    z, active = u[domain.gridded], grid.active()
    mixture = np.sum([weight * point.costs for weight, point in active], axis=0)
    columns = {"samples": estimator.size, "points": len(grid.points)}
    run.record(
        u[: len(run.x)], search.model.sign * value, stderr=estimator.stderr(mixture), **columns
    )
    if (walls := domain.at_wall(z)).any():
        search.sharpen(1.5)  # a small sample can be unbounded where the problem is not
        search.move_box(u, np.where(walls, 4.0, 1.0))
        return False
    purge(grid, settings.max_points or 60 + 6 * len(z), search.spared)
    if settings.pricing == "random":
        z = random_search(domain, search.rng)
    else:
        z, moved = quasi_gradient(grid, search.rng, z, 6 + math.isqrt(4 * k), search.reach)
        search.reach = max(min(moved, 0.3), 0.7 * search.reach, 1e-4)
    new = grid.add(domain.retry(estimator.point, z)[1])
    reduced_cost, noise = grid.reduced_cost(new), estimator.stderr(new.costs - mixture)
    if wants_precision(settings.precision, k, settings.period, reduced_cost, noise):
        search.sharpen(settings.growth)
        in_use = [*(point for _, point in active), new]
        refresh(grid, grid.points if settings.precision == "schedule" else in_use)
    return reduced_cost > -search.tolerance(value, new)


def is_precise(search: Search, u: Array, here: Point, tolerance: float) -> bool:
    """Whether more draws are unlikely to change the verdict on u by more than the tolerance."""
    estimator, direct = search.estimator, search.model.direct
    if (
        search.earlier is None
        or search.settings.samples is not None
        or search.most <= ALWAYS_LISTED
    ):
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


def review(search: Search) -> None:
    """Bound the master's decision from below; then add a point, move the box, draw more or stop."""
    grid, domain, estimator = search.grid, search.domain, search.estimator
    u, here = best_feasible(search)
    value = here.value + float(search.model.direct @ u)
    tolerance, bound = search.tolerance(value, here), lower_bound(grid, u, here)
    resolution, search.spared = 1e-6 * grid.unit, bound.points
    noise = 0.0 if estimator.common else 2 * estimator.stderr(here.costs)
    wanted = max(tolerance / 4, resolution, noise)
    if -bound.in_box > wanted:
        search.trials.append(domain.retry(estimator.point, bound.trial, whole=True))
        grid.add(search.trials[-1][1])
        search.watch(-bound.in_box)
    elif -bound.everywhere > 2 * wanted:
        search.move_box(u, 4.0)
    elif tolerance < resolution and not search.is_tiny(u):
        search.move_box(u, 0.01)
    elif estimator.size < search.stage:
        search.sharpen(4.0)
    elif (precise := is_precise(search, u, here, tolerance)) or estimator.size == search.most:
        finish(search, u, value, max(0.0, -bound.everywhere), precise)
    else:
        search.earlier, search.stage = u, min(4 * search.stage, search.most)
        search.sharpen(4.0)


def finish(search: Search, u: Array, value: float, gap: float, precise: bool) -> None:
    """Stop, unless a scenario that was never drawn has no second stage at u."""
    estimator, law, induced = search.estimator, search.model.law, search.domain.induced
    chosen = search.settings.samples is None and not estimator.exact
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


def generalized_programming(model: Model, settings: Settings, rng: Seed, run: Monitor) -> Result:
    """The algorithm of section 2, with a review whenever it slows down."""
    search = Search(model, settings.checked(), rng, run)
    with run:
        try:
            search.begin()
            for k in run.iterations():
                slow = iterate(search, k)
                if settings.bound and (slow or k % 4 == 3):
                    review(search)
        except Bottomless:
            unbounded_if_feasible(search)
    cuts, points = search.domain.induced, search.grid.points if hasattr(search, "grid") else []
    details = {
        "samples": search.estimator.size,
        "sample_gap": search.gap,
        "grid": np.array([point.z for point in points]),
        "estimates": np.array([model.sign * point.value for point in points]),
        "induced": (cuts.normals, cuts.limits),
    }
    exact = search.estimator.exact and run.status == "converged"
    return run.result(details=details, fun_kind="exact" if exact else "in-sample")
