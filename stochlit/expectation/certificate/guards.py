# Generated from book/papers/optimality_functions.ipynb; edit that, not this.
"""Royset's bounds, guarded against small and skewed samples."""

import math

import numpy as np
from scipy import special

from stochlit.core.checks import Array
from stochlit.core.estimates import skew_allowance
from stochlit.expectation.intervals import (
    batch_etas,
    largest_constraint,
    projected_gradient,
    upper_end,
)
from stochlit.expectation.optimality import Frame
from stochlit.expectation.problem import ExpectationProblem
from stochlit.expectation.summaries import Summary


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
    return t + float(3 * skew_allowance(t, max(skewness, 0.0)))


def guarded_normal_bound(frame: Frame, summary: Summary, quantile: float) -> float:
    """(19), and the square of the error that it leaves out."""
    gamma, covariance = projected_gradient(frame, summary)
    spread = math.sqrt(abs(float(gamma @ covariance @ gamma)))
    square = quantile**2 * np.linalg.eigvalsh(covariance).max(initial=0.0)
    return float(-frame.residual - (gamma @ gamma + square) / 2 - quantile * spread)


def sampled_bounds(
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
