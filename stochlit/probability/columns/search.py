"""The state of a run of `columns`: its point, its measurements and its sample sizes."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.monitor import Monitor
from stochlit.probability.columns.loop import Pricing, generate
from stochlit.probability.columns.master import Columns
from stochlit.probability.columns.scaled import Scaled, tolerance
from stochlit.probability.columns.split import Gap, Split
from stochlit.probability.columns.surrogate import Surrogate
from stochlit.probability.distributions.measurement import (
    MOST_WORK,
    PILOT_WORK,
    REPLICATIONS,
    Measurement,
    affordable,
    enlarged,
    measure,
    requested,
)
from stochlit.probability.szantai import grown_gradient


@dataclass(frozen=True)
class Options:
    rtol: float
    pricing: Pricing
    sigma: float | None


class Search:
    """The state of a run: the point `y`, its latest measurement, and the sample sizes."""

    def __init__(self, scaled: Scaled, y: Array, run: Monitor, rng: Any, options: Options) -> None:
        self.scaled, self.run, self.rng, self.options = scaled, run, rng, options
        self.ticks, self.m = run.iterations(), scaled.law.size
        self.pairs: Any = ()
        self.found: Measurement | None = None
        self.small = self.large = float(PILOT_WORK)  # in steps of the integrand
        self.move(y)

    def move(self, y: Array) -> None:
        self.y, self.z, self.found = y, y[-self.m :], None
        self.integral = self.scaled.law.integral(self.z)

    def most(self) -> int:
        samples = self.run.samples
        return (
            affordable(self.integral, MOST_WORK)
            if samples is None
            else requested(self.integral, samples)
        )

    def measure(self, rng: Any = None) -> Measurement:
        points = min(affordable(self.integral, self.large), self.most())
        with self.run.part(progress=False).open() as quiet:
            self.found = found = measure(self.integral, self.z, points, rng or self.rng, quiet)
        self.run.nfev += found.samples or 1
        return found

    def enlarge(self, excess: float) -> None:
        points = affordable(self.integral, self.large)
        if excess > 1:
            wanted = enlarged(points, excess, min(16 * points, self.most()))
            self.large = max(self.large, wanted * REPLICATIONS * self.integral.work)
        self.small = min(2 * self.small, self.large, 8 * PILOT_WORK)

    def surrogate(self) -> Surrogate:
        points = min(2 * affordable(self.integral, self.small), REPLICATIONS * self.most())
        return Surrogate(self.integral, points, self.rng, self.run, self.z, self.found)

    def pricing(self, phi: Surrogate) -> Pricing:
        if (sigma := self.options.sigma) is None:
            return self.options.pricing

        def estimate(z: Array, u: Array) -> Array:
            factors = np.full(self.m, -math.exp(min(phi.value(z), 500)))
            return grown_gradient(
                self.scaled.law, z, factors, u, sigma, (256, 4096), self.rng
            ).gradient

        return replace(self.options.pricing, estimate=estimate)

    def record(self, y: Array, value: float, **more: Any) -> None:
        x, problem, F = self.scaled.x(y), self.scaled.problem, math.exp(-max(value, 0))
        self.run.record(
            x, F if self.scaled.split.c is None else problem.cost(x), probability=F, **more
        )


def descend(
    search: Search, split: Split, phi: Surrogate, y: Array, enough: float = -np.inf, known: Any = ()
) -> Columns:
    """Generate columns for the surrogate from y, until its own gap is small or φ ≤ `enough`."""
    columns = Columns(split, phi.value, phi.gradient, y, search.pairs)
    start, sampled = columns.best.value, bool(search.integral.work)
    if start == np.inf or start <= enough:
        return columns
    for z in known:
        columns.add(z, phi.value(z))
    share = 0.01 if not sampled else 0.1 if search.found else 0.5
    for count, gap in enumerate(generate(columns, search.pricing(phi), 0.5)):
        next(search.ticks)
        best = columns.best
        search.record(best.y, best.value, gap=gap.plain)
        aim = tolerance(split, best.y, best.value, gap.multiplier, share * search.options.rtol)
        # The sample was arranged for the start; far from there it needs arranging again.
        far = sampled and split.c is None and not start / 10 < best.value
        tired = sampled and search.options.pricing.regularize and count >= 25
        if gap.plain <= aim or best.value <= max(enough, 1e-12) or far or tired:
            break
    search.pairs = columns.pairs
    return columns


class Judge:
    """Decides after each measurement whether to stop, and otherwise enlarges the sample."""

    def __init__(self, search: Search) -> None:
        self.search, self.rounds, self.at_most = search, 0, 0

    def verdict(
        self, found: Measurement, gap: Gap, aim: float, blur: float = 0.0, meets: bool = True
    ) -> str | None:
        """`blur` is the gap's share that pays for the error in F; `meets`, that x is feasible."""
        noise, search = gap.bound - gap.plain + blur, self.search
        if meets and gap.bound <= aim < np.inf:
            return "converged"
        self.rounds += 1
        self.at_most += not found.samples or found.points >= search.most()
        if (
            meets
            and found.samples
            and self.at_most >= 2
            and gap.plain - blur <= max(aim, noise)
            and gap.bound < np.inf
        ):
            return "noisy"
        if self.at_most >= 8 or self.rounds >= 30:
            return "stalled"
        search.enlarge(
            max(noise / (0.6 * aim) if gap.bound < np.inf and aim else 2.0, 1.5 * (self.rounds > 6))
        )
        return None
