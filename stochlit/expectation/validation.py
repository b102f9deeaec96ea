# Generated from book/papers/optimality_functions.ipynb; edit that, not this.
"""The certificate of a point of an `ExpectationProblem`."""

import math
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array, as_between, as_choice, as_count
from stochlit.core.errors import InputError
from stochlit.core.estimates import MOST_SKEWED, Estimate
from stochlit.core.kkt import kkt_test
from stochlit.core.monitor import deadline
from stochlit.core.results import Certificate
from stochlit.core.sampling import Seed, streams
from stochlit.core.workers import Workers
from stochlit.expectation.batches import Summary, summarize
from stochlit.expectation.intervals import (
    batch_etas,
    largest_constraint,
    model_of,
    projected_gradient,
    random_functions,
    replications,
    u_bound,
    upper_end,
)
from stochlit.expectation.optimality import Frame, Model, solve_dual
from stochlit.expectation.problem import ExpectationProblem

__all__ = ["validate"]


def lopsidedness(summary: Summary) -> tuple[Array, float]:
    """The skewness of each function's mean, and the largest of the gradients', unsigned."""
    cubes = summary.second**1.5
    values = summary.third[:, 0] / np.where(cubes[:, 0] > 0, cubes[:, 0], 1)
    # Differences leave a constant gradient with rounding noise, which does not count.
    rounding = 1e-7 * math.sqrt(summary.draws) * abs(summary.mean).max(axis=1)
    totals = cubes[:, 1:].sum(axis=1) + rounding**3
    slopes = abs(summary.third[:, 1:]).sum(axis=1) / np.where(totals > 0, totals, 1)
    return values, float(slopes.max())


def guarded_quantile(level: float, units: int, skewness: float) -> float:
    """Student's quantile for a mean of `units` values, widened if the long tail is on its side."""
    t = float(special.stdtrit(units - 1, level))
    return t + max(skewness, 0.0) * (2 * t * t + 1) / 2


def guarded_normal_bound(frame: Frame, summary: Summary, quantile: float) -> float:
    """(19), and the square of the error that it leaves out."""
    gamma, covariance = projected_gradient(frame, summary)
    spread = math.sqrt(abs(float(gamma @ covariance @ gamma)))
    square = quantile**2 * np.linalg.eigvalsh(covariance).max(initial=0.0)
    return float(-frame.residual - (gamma @ gamma + square) / 2 - quantile * spread)


def _sampled_bounds(
    problem: ExpectationProblem, frame: Frame, summary: Summary, level: float, normal: bool
) -> tuple[float, float]:
    """The guarded bounds on ψ, by (20), and on θ, by (19) if `normal`, else by (23)."""
    (skewness, of_slopes), batches = lopsidedness(summary), summary.batches
    quantile = guarded_quantile(level, len(batches), skewness[1:].max(initial=0.0))
    psi = largest_constraint(problem, frame, batches[:, 1:, 0], quantile)
    if normal:
        quantile = guarded_quantile(level, summary.draws, of_slopes)
        return psi, guarded_normal_bound(frame, summary, quantile)
    quantile = guarded_quantile(level, len(batches) - 1, abs(skewness[1:]).max(initial=of_slopes))
    return psi, -upper_end(batch_etas(frame, batches)[1], quantile)


BATCHES = 11  # ten for (23), and one that chooses μ
MOST_TESTED = 500  # entries of x; (19) and the KKT test need their covariance matrix


def _default_samples(problem: ExpectationProblem) -> int | str:
    """About a second's work, and more if a CVaR looks at a thin tail."""
    parts = [p for p in (*problem.objective.parts, *problem.inequality.parts) if p.random]
    n, law = problem.size, problem.distribution
    calls = sum((p.width + law.size) * (1 if p.jac else n) + p.width * n for p in parts)
    tails = [min(2000 / part.tail.share, 2**21) for part in problem.tails]
    size = int(max([np.clip(5e7 / (calls + 1), 2000, 2**18), *tails])) if parts else BATCHES
    return "all" if law.count is not None and law.count <= 8 * size else size


def _objective(summary: Summary, confidence: float, exact: bool) -> Estimate:
    value, count = float(summary.mean[0, 0]), summary.draws
    if exact:
        return Estimate(value, 0.0, (value, value), count)
    stderr, skewness = (
        math.sqrt(summary.second[0, 0] / (count - 1) / count),
        float(lopsidedness(summary)[0][0]),
    )
    below, above = (guarded_quantile((1 + confidence) / 2, count, s * skewness) for s in (-1, 1))
    return Estimate(value, stderr, (value - below * stderr, value + above * stderr), count)


def _p_value(problem: ExpectationProblem, x: Array, summary: Summary) -> float | None:
    """The KKT test's p-value, at a feasible point of deterministic constraints."""
    values, slopes = summary.mean[1:, 0], summary.mean[1:, 1:]
    tolerance = 1e-6 * abs(slopes) @ (abs(x) + 1e-3)
    if not summary.scatter.any() or problem.region.violation(x) or (values > tolerance).any():
        return None
    fixed, inward = problem.region.active(x)
    return kkt_test(
        summary.gradient, fixed, np.vstack([inward, -slopes[values >= -tolerance]])
    ).p_value


def _doubts(problem: ExpectationProblem, summary: Summary) -> list[str]:
    """What in a random sample suggests that the bounds may miss more often than they say."""
    parts = (*problem.objective.parts, *problem.inequality.parts)
    rows = [(part.name, part.random) for part in parts for _ in range(part.size)]
    (skewness, of_slopes), notes = lopsidedness(summary), []
    advice = "so the bounds may miss more often than stated; use more samples."
    flat = {name: 0 for j, (name, random) in enumerate(rows) if random and not summary.second[j, 0]}
    skewed = {name: 0 for j, (name, _) in enumerate(rows) if abs(skewness[j]) > MOST_SKEWED}
    if flat:
        notes.append(
            f"All draws gave the same {', '.join(flat)}: a rare event may be unseen, {advice}"
        )
    if skewed or of_slopes > MOST_SKEWED:
        notes.append(f"A few draws dominate {', '.join(skewed) or 'a gradient'}, {advice}")
    if summary.draws < 100 and random_functions(problem):
        notes.append(f"{summary.draws} draws say little about the tails, {advice}")
    return notes


def _remarks(
    problem: ExpectationProblem, x: Array, model: Model, mu: Array, exact: bool
) -> list[str]:
    notes = []
    if problem.region.violation(x):
        notes.append("x breaks a bound or a linear constraint.")
    elif mu[0] < 1e-9 and model.violation + model.eta(mu) < 1e-12 * np.sum(model.slopes[0] ** 2):
        notes.append("The constraints leave no room around x, so θ says nothing of the objective.")
    if exact and any(part.is_max for part in (*problem.objective.parts, *problem.inequality.parts)):
        notes.append("A maximum over scenarios has kinks, where θ can be negative at a solution.")
    return notes


def _independent(
    problem: ExpectationProblem,
    x: Array,
    samples: int,
    confidence: float,
    rng: Seed,
    workers: Workers,
) -> tuple[float, int, float]:
    """The bound on u for (30), the draws that it leaves, and the level that it leaves for ψ."""
    level = math.sqrt(confidence) if problem.inequality.random.any() else confidence
    count = random_functions(problem)
    spent = replications(count, 1 - level) * count
    N = as_count("samples, for the independent interval,", samples, spent + BATCHES) // (
        spent + BATCHES
    )
    return u_bound(problem, x, N, 1 - level, 1, rng, workers), samples - spent * N, level


def validate(
    problem: ExpectationProblem,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    interval: str = "auto",
) -> Certificate:
    """Bound the objective, the violation and the optimality function at x.

    `interval` is the bound on θ: "normal" (19), "batches" (23) or "independent" (30). "auto" takes
    the first without inequalities, and else the second. `details` holds the `interval` used,
    `theta_estimate`, the estimated `inequalities`, and a signed bound, `largest_constraint`.
    """
    x, end, (first, second) = problem.point(x), deadline(time_limit), streams(rng, 2)
    confidence, frame = as_between("confidence", confidence, 0, 1), Frame(problem.region, x)
    samples = _default_samples(problem) if samples is None else samples
    scatter = not problem.inequality.random.any() and problem.size <= MOST_TESTED
    simple = scatter and not (problem.inequality.size or frame.values.size)
    if as_choice("interval", interval, ["auto", "normal", "batches", "independent"]) == "auto":
        interval = "normal" if simple else "batches"
    if interval == "normal" and not simple:
        raise InputError(
            f"interval 'normal' needs no inequalities and at most {MOST_TESTED} variables"
        )
    exact, count, level, u = isinstance(samples, str), 1, confidence, 0.0
    if not exact:
        samples = as_count("samples", samples, 3)
        if interval == "independent":
            u, samples, level = _independent(problem, x, samples, confidence, second, workers)
        count = min(BATCHES, samples)
    how: dict[str, Any] = {"workers": workers, "progress": progress, "end": end}
    summary = summarize(
        problem, x, samples, first, batches=count, scatter=scatter and not exact, **how
    )
    model = model_of(frame, summary.mean)
    central, mu = solve_dual(model)
    if exact:
        psi, theta = float(np.r_[summary.mean[1:, 0], frame.values].max(initial=-np.inf)), central
    else:
        psi, theta = _sampled_bounds(problem, frame, summary, level, interval == "normal")
        theta = u - max(psi, 0) if interval == "independent" else theta
    estimate = _objective(summary, confidence, exact)
    # Rounding in a linear constraint is no violation.
    rounding = psi <= max(
        frame.values.max(initial=0), frame.residual
    ) and not problem.region.violation(x)
    return Certificate(
        confidence=confidence,
        objective=estimate.interval,
        theta=min(theta, 0.0),
        psi=0.0 if rounding else max(psi, frame.residual),
        p_value=_p_value(problem, x, summary),
        estimate=estimate,
        exact=exact or not problem.objective.random[0],
        notes=(
            *_remarks(problem, x, model, mu, exact),
            *([] if exact else _doubts(problem, summary)),
        ),
        details={
            "interval": "exact" if exact else interval,
            "theta_estimate": central,
            "inequalities": summary.mean[1:, 0],
            "largest_constraint": psi,
        },
    )
