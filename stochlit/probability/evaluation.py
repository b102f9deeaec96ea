# Generated from book/papers/column_generation.ipynb; edit that, not this.
"""The probability at a given decision, and its certificate."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse, special

from stochlit.core.checks import (
    Array,
    as_vector,
)
from stochlit.core.estimates import Estimate, average
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.report import interval_text
from stochlit.core.results import Certificate
from stochlit.core.sampling import Sample, Seed
from stochlit.core.workers import Workers
from stochlit.probability.distributions import (
    NEGLIGIBLE,
    Measurement,
    Standardized,
    coarseness,
    measure_enough,
    standardize,
    warnings_about,
)
from stochlit.probability.generation import (
    Gap,
    Split,
    tangent_gap,
    tie,
)

__all__ = ["evaluate"]


def magnitudes(matrix: Any, axis: int) -> Array:
    """The largest entry of each column (axis 0) or row, rounded to a power of two; 1 if empty."""
    entries, largest = sparse.coo_array(matrix), np.zeros(matrix.shape[1 - axis])
    np.maximum.at(largest, entries.coords[1 - axis], abs(entries.data))
    return np.asarray(2.0 ** np.round(np.log2(np.where(largest > 0, largest, 1.0))))


class Scaled:
    """A problem in the units that suit its solvers: y = (x / unit, standardized limits z).

    Rows with a fixed ξ become ordinary constraints, and z stops where its risk is negligible.
    """

    def __init__(self, problem: Any, form: Standardized) -> None:
        self.problem, self.form, self.law = problem, form, form.law
        random, m, X = form.scale > 0, form.law.size, problem.region
        room, m_fixed = problem.offset - form.location, int(np.count_nonzero(~random))
        X = X.with_rows(problem.T[~random], -room[~random], np.full(m_fixed, np.inf))
        T = sparse.diags_array(1 / form.scale[random]) @ problem.T[random]
        self.unit = 1 / magnitudes(T, axis=0)
        A, T = (matrix @ sparse.diags_array(self.unit) for matrix in (X.A, T))
        rows = 1 / magnitudes(A, axis=1)
        sides = rows * X.row_low, rows * X.row_high, X.low / self.unit, X.high / self.unit
        self.X = Polyhedron(sparse.csr_array(sparse.diags_array(rows) @ A), *sides)
        Z = sparse.eye_array(m, format="csr")[form.owner[random]]
        region = tie(self.X, T, room[random] / form.scale[random], Z, equal=False)
        self.top = self.law.quantiles(-NEGLIGIBLE)
        region = replace(region, high=np.r_[self.X.high, self.top])
        self.reach = self.split = Split(region, m, floor=lambda value: self.law.quantiles(-value))
        if hasattr(problem, "level"):
            c = np.r_[(-1 if problem.maximize else 1) * problem.c * self.unit, np.zeros(m)]
            self.split = replace(self.reach, c=c, limit=-math.log(problem.level))

    def x(self, y: Array) -> Array:
        X = self.problem.region
        return np.asarray(np.clip(y[: X.size] * self.unit, X.low, X.high) + 0.0)

    def y(self, x: Array) -> Array:
        """x with the highest limits that it allows."""
        return np.concatenate(
            [x / self.unit, np.minimum(self.form.reduce(self.problem.limits(x))[0], self.top)]
        )


DEFAULT_RTOL = 1e-3


def tolerance(split: Split, y: Array, value: float, multiplier: float, rtol: float) -> float:
    """The gap to aim for: `rtol` of F, but at most 50 `rtol` of the risk; or `rtol` of the cost."""
    if split.c is None:
        return max(rtol * min(max(value, 1.0), 50 * value), 1e-11)
    worth = rtol * multiplier * min(1.0, 50 * split.limit)
    return float(np.clip(rtol * abs(split.c @ y), worth / 10, worth) + 1e-9 * abs(split.c) @ abs(y))


def bound_at(split: Split, y: Array, found: Measurement, confidence: float) -> Gap:
    """`tangent_gap` for a measurement; half of the allowed error is left for the value of F."""
    if found.value == np.inf:
        return Gap(np.inf, np.inf, 0.0)
    gap = tangent_gap(split, y, found.values, found.gradients, (1 + confidence) / 2)
    if split.c is not None:
        return gap
    most = found.value + found.half_width(confidence)  # no probability exceeds one
    return Gap(min(gap.plain, found.value), min(gap.bound, most))


def certificate(
    problem: Any,
    x: Array,
    chance: Estimate,
    gap: float | None,
    notes: tuple[str, ...],
    exact: bool,
    confidence: float,
    **details: Any,
) -> Certificate:
    psi, estimate = problem.region.violation(x), chance
    if psi:
        notes += ("x breaks a linear constraint or a bound.",)
    if hasattr(problem, "level"):
        cost, shortfall = problem.cost(x), problem.level - chance.interval[0]
        estimate, exact = Estimate(cost, 0.0, (cost, cost), 0), True
        psi = max(psi, shortfall if shortfall > 1e-12 else 0.0)
        notes += (
            f"The inequalities hold with a probability in {interval_text(*chance.interval)}.",
        )
    return Certificate(
        confidence=confidence,
        objective=estimate.interval,
        gap=gap,
        psi=psi,
        estimate=estimate,
        exact=exact,
        notes=notes,
        details={"probability": chance, **details},
    )


def certify_measurement(
    scaled: Scaled, x: Array, found: Measurement, confidence: float
) -> Certificate:
    """The certificate of x, from a measurement at its limits that played no part in finding it."""
    chance, notes = found.estimate(confidence), warnings_about(found)
    gap = bound_at(scaled.split, scaled.y(x), found, confidence).bound
    if scaled.split.c is None:
        low, high = chance.interval
        log_high = math.log1p(found.half_width(confidence)) - found.value
        rise = math.exp(min(log_high + gap, 0.0)) - high if gap < np.inf else 1.0
        beyond = float(scaled.law.risks(scaled.top).sum())
        gap = min(max(rise, 0.0) + beyond, 1 - low) if log_high + gap < 0 else 1 - low
    if not scaled.law.log_concave:
        notes += (
            "The distribution function may not be log-concave, so the gap is not guaranteed.",
        )
    details = {"guaranteed": scaled.law.log_concave, "log_probability": -found.value}
    return certificate(
        scaled.problem, x, chance, gap, notes, not found.samples, confidence, **details
    )


@dataclass(frozen=True)
class Holds:
    z: Array

    def __call__(self, draws: Array) -> Array:
        return np.asarray((draws <= self.z).all(axis=1), dtype=float)


def count_successes(
    problem: Any, z: Array, rng: Seed, samples: Any, confidence: float, **how: Any
) -> tuple[Estimate, bool]:
    """F(z) for any distribution, with the Clopper–Pearson interval, and whether it is exact."""
    law = problem.distribution
    if samples is None:
        samples = "all" if (law.count or np.inf) <= 10**6 else max(10**4, 10**6 // law.size)
    moments = average(Holds(z), Sample(law, samples, rng), **how)
    F, N, tail = float(moments.mean[0]), moments.draws, (1 - confidence) / 2
    if moments.exact:
        return Estimate(F, 0.0, (F, F), N), True
    k = round(F * N)
    low = special.betaincinv(k, N - k + 1, tail) if k else 0.0
    high = special.betaincinv(k + 1, N - k, 1 - tail) if k < N else 1.0
    return Estimate(k / N, math.sqrt(k * (N - k) / N**3), (float(low), float(high)), N), False


def rounding(problem: Any, x: Array) -> Array:
    """By how much rounding may have lowered Tx + offset; it matters where ξ has atoms."""
    return np.asarray(1e-9 * (abs(problem.T) @ abs(x) + abs(problem.offset)))


def probability(
    problem: Any,
    x: Array,
    form: Standardized | None,
    rng: Seed,
    samples: Any,
    confidence: float,
    **how: Any,
) -> tuple[Estimate, bool, tuple[str, ...]]:
    """F at x by the best means that the distribution allows, whether it is exact, and notes."""
    z, slack = problem.limits(x), rounding(problem, x)
    if form is None:
        return *count_successes(problem, z + slack, rng, samples, confidence, **how), ()
    if not (holds := form.fixed_rows_hold(z, slack)) or not form.law.size:
        return Estimate(float(holds), 0.0, (float(holds), float(holds)), 0), True, ()
    w, _ = form.reduce(z), how.pop("progress")
    found = measure_enough(form.law.integral(w[0]), w[0], samples, rng, coarseness, **how)
    notes = warnings_about(found)
    return replace(found.estimate(confidence), notes=notes), not found.samples, notes


def evaluate(
    problem: Any,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Estimate:
    """The objective at x: the probability, or the exact cost of a `ChanceProblem`."""
    x = as_vector("x", x, problem.region.size)
    if hasattr(problem, "level"):
        cost = problem.cost(x)
        return Estimate(cost, 0.0, (cost, cost), 0)
    form = standardize(problem.distribution)
    return probability(
        problem, x, form, rng, samples, confidence, workers=workers, progress=progress
    )[0]
