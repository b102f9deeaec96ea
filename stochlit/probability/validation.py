# Generated from book/papers/column_generation.ipynb; edit that, not this.
"""The certificate of any decision for a probability problem."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from stochlit.core.checks import (
    as_vector,
)
from stochlit.core.monitor import deadline
from stochlit.core.results import Certificate
from stochlit.core.sampling import Seed, streams
from stochlit.core.workers import Workers
from stochlit.probability.columns import columns
from stochlit.probability.distributions import (
    Measurement,
    coarseness,
    measure_enough,
    standardize,
)
from stochlit.probability.evaluation import (
    DEFAULT_RTOL,
    Scaled,
    bound_at,
    certificate,
    certify_measurement,
    probability,
    rounding,
    tolerance,
)

__all__ = ["validate"]


def compared(problem: Any, proof: Certificate, **settings: Any) -> Certificate:
    """`proof`, with the gap measured against a certified solution if one is found."""
    result = columns(problem, **settings)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    best = result.certificate
    if not (best and best.objective and best.gap is not None and proof.objective):
        return proof
    minimize = hasattr(problem, "level") and not problem.maximize
    behind = (
        proof.objective[1] - best.objective[0]
        if minimize
        else best.objective[1] - proof.objective[0]
    )
    most = np.inf if hasattr(problem, "level") else 1 - proof.objective[0]
    return replace(proof, gap=min(max(behind + best.gap, 0.0), most))


def validate(
    problem: Any,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    refine: bool = True,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Certificate:
    """Certify x. `details["probability"]` is the estimate of P(ξ ≤ Tx + offset).

    For a `ChanceProblem`, `psi` also bounds by how much that probability falls short of the level.
    The tangent at x bounds the gap, but far from the optimum only loosely. There, if `refine`,
    the problem is solved on further points, and x is compared with the bound on its optimum.
    """
    x, form = as_vector("x", x, problem.region.size), standardize(problem.distribution)
    how, (rng, solving) = {"workers": workers, "deadline": deadline(time_limit)}, streams(rng, 2)
    if not (
        form and form.law.size and form.fixed_rows_hold(problem.limits(x), rounding(problem, x))
    ):
        chance, exact, notes = probability(
            problem, x, form, rng, samples, confidence, progress=progress, **how
        )
        notes += ("There is no gap: the distribution function has no useful gradient here.",)
        return certificate(problem, x, chance, None, notes, exact, confidence)
    scaled = Scaled(problem, form)
    y = scaled.y(x)

    def excess(pilot: Measurement) -> float:
        gap = bound_at(scaled.split, y, pilot, confidence)
        aim = max(tolerance(scaled.split, y, pilot.value, gap.multiplier, DEFAULT_RTOL), gap.plain)
        return max(
            coarseness(pilot), 2 * (gap.bound - gap.plain) / aim if 0 < aim < np.inf else 0.0
        )

    z = y[len(x) :]
    found = measure_enough(form.law.integral(z), z, samples, rng, excess, **how)
    proof, gap = (
        certify_measurement(scaled, x, found, confidence),
        bound_at(scaled.split, y, found, confidence),
    )
    aim = tolerance(scaled.split, y, found.value, gap.multiplier, DEFAULT_RTOL)
    if not refine or (gap.plain < np.inf and gap.plain <= max(5 * aim, gap.bound / 2)):
        return proof
    left = None if time_limit is None else max(how["deadline"] - time.monotonic(), 0.0)
    settings = {"samples": samples, "time_limit": left, "workers": workers, "progress": progress}
    return compared(problem, proof, rng=solving, confidence=(1 + confidence) / 2, **settings)
