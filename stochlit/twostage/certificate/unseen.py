"""Correct a sampled objective for the stated outcomes that its sample could not show.

An outage with a probability of one in a million may cost more than all the rest. Such outcomes are
priced one by one. The estimate is left alone unless they move it by more than its error.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.estimates import Estimate
from stochlit.core.finish import UNSEEN
from stochlit.core.random_data.rare import rare_pairs
from stochlit.twostage.problem import TwoStageProblem

EXPECTED_HITS = 5  # outcomes that a sample holds less often than this, together, count as unseen
MOST_PRICED = 256


def with_unseen(
    estimate: Estimate, problem: TwoStageProblem, costs: Callable[[Array], Array], most: int
) -> tuple[Estimate, float]:
    """The corrected estimate, and the probability of the rare outcomes with no second stage.

    `costs` maps draws to their costs at x, signed for minimization.
    """
    mass, rng = min(EXPECTED_HITS / estimate.samples, 0.01), np.random.default_rng(0)
    rare, usual, p = rare_pairs(problem.distribution, mass, min(most, MOST_PRICED), rng)
    if not len(p) or not math.isfinite(estimate.value):
        return estimate, 0.0
    odd, even = costs(rare), costs(usual)
    terms = p * (odd - np.where(np.isfinite(even), even, 0.0))
    failing, (low, high) = float(p[odd == np.inf].sum()), estimate.interval
    change = problem.sign * (math.inf if failing else float(terms.sum()))
    if abs(change) <= max((high - low) / 2, 1e-9 * abs(estimate.value)):
        return estimate, 0.0
    value = estimate.value + change
    ends = value, value
    if math.isfinite(value):
        # The sample may hold a few of them after all, so the interval keeps its old values too.
        spread = float(np.linalg.norm(terms))
        ends = min(low, low + change - spread), max(high, high + change + spread)
    note = f"{UNSEEN} change the objective by about {change:.3g}."
    notes = (*estimate.notes, note) if abs(change) > 1e-4 * abs(estimate.value) else estimate.notes
    return replace(estimate, value=value, interval=ends, notes=notes), failing
