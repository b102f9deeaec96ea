# Generated from book/papers/sqp.ipynb; edit that, not this.
"""Certificates for problems with equalities in expectation."""

import math
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array, Mask, as_between, as_count
from stochlit.core.estimates import Estimate
from stochlit.core.kkt import tangent_basis
from stochlit.core.monitor import deadline
from stochlit.core.progress import progress_bar
from stochlit.core.results import Certificate
from stochlit.core.sampling import Block, Sample, Seed
from stochlit.core.workers import Workers, open_pool
from stochlit.expectation.cumulative import (
    row_slopes,
    row_values,
    variable_units,
    violations,
)
from stochlit.expectation.evaluation import fresh_sample
from stochlit.expectation.problem import ExpectationProblem, NotFinite
from stochlit.expectation.stopping import (
    binding_face,
    right_inverse,
)

__all__ = ["validate_equalities"]


GROUPS = 2048


def _draw_terms(job: tuple[ExpectationProblem, Array], block: Block) -> Array:
    """Each draw's rows, with the value before the derivatives: shape (N, rows, 1 + n)."""
    draws, weights = block.load(job[0].distribution)
    terms = np.concatenate([row_values(job, draws)[..., None], row_slopes(job, draws)], axis=2)
    return np.einsum("i,ijk->jk", weights, terms)[None] if block.scheme == "all" else terms


def group_means(
    problem: ExpectationProblem,
    x: Array,
    sample: Sample,
    workers: Workers,
    progress: bool | None,
    end: float,
) -> tuple[Array, int]:
    """The terms of at most `GROUPS` independent groups of draws, and the number of draws.

    The groups' mean is that of all draws. An exact expectation is a single group.
    """
    total: Any = None
    with (
        open_pool(workers) as pool,
        progress_bar(progress, "validate", "draws", sample.size) as bar,
    ):
        for block, terms in zip(sample, pool.map(_draw_terms, (problem, x), sample), strict=False):
            if total is None:
                total, counts = np.zeros_like(terms), np.zeros((len(terms), 1, 1))
            total[: len(terms)] += terms
            counts[: len(terms)] += 1
            bar.update(block.size)
            if time.monotonic() > end and not sample.exact:
                break
    draws = block.start + block.size
    if sample.exact:
        return total, draws
    mean = total.sum(axis=0) / draws
    return mean + (total - counts * mean) * len(total) / draws, draws


@dataclass(frozen=True)
class Means:
    """Estimates of several expectations from `count` units, with limits that allow for skewness."""

    value: Array
    stderr: Array
    skewness: Array
    count: int

    @classmethod
    def of(cls, units: Array) -> "Means":
        """From independent units, of shape (count, k). A single unit is taken as exact."""
        shifted = units - units[0]  # a constant gets exactly its value and no error
        centred, count = shifted - shifted.mean(axis=0), len(units)
        spread = np.sqrt(np.sum(centred**2, axis=0) / max(count - 1, 1))
        skewness = np.mean((centred / np.where(spread > 0, spread, 1)) ** 3, axis=0)
        return cls(units[0] + shifted.mean(axis=0), spread / math.sqrt(count), skewness, count)

    def _stretch(self, side: Any) -> Array:
        """The factor of 2q² + 1 in the critical value, on the upper (1) or the lower (-1) side."""
        doubt = 3 * math.sqrt(6 / self.count)
        return np.asarray(
            np.maximum(2 * side * self.skewness + doubt, 0) / (6 * math.sqrt(self.count))
        )

    def limit(self, side: int, tail: float) -> Array:
        """The upper (1) or lower (-1) limits, each wrong with probability `tail`."""
        q = -special.stdtrit(max(self.count - 1, 1), tail)
        return np.asarray(
            self.value + side * self.stderr * (q + self._stretch(side) * (2 * q**2 + 1))
        )

    def p_values(self, tolerance: Array) -> Array:
        """For each mean, the two-sided p-value of "it is within `tolerance` of zero"."""
        excess = (abs(self.value) - tolerance).clip(0)
        t = np.minimum(excess / np.maximum(self.stderr, 1e-200), 1e100)
        a = self._stretch(-np.sign(self.value))
        q = 2 * (t - a).clip(0) / (1 + np.sqrt(1 + 8 * a * (t - a).clip(0)))  # inverts `limit`
        return np.asarray(2 * special.stdtr(max(self.count - 1, 1), -q))


def face_p_value(
    problem: ExpectationProblem, x: Array, terms: Array, near: Mask, slack: Array, blur: Array
) -> float:
    """The p-value of the KKT conditions, if only the `near` inequalities may be active."""
    values, slopes = terms[..., 0], terms[..., 1:]
    J, units = slopes.mean(axis=0), variable_units(problem, x)
    face = binding_face(problem, x, J, near, units)
    Z = units[:, None] * tangent_basis(face.normals)
    rows, stationarity = Means.of(values), Means.of(face.multipliers @ slopes @ Z)
    # Noise in the Jacobian shrinks the fitted multipliers, and with them the apparent noise.
    noise = (
        np.sum((slopes[:, face.rows] - J[face.rows]) ** 2 * units**2, axis=(0, 2)) / len(terms) ** 2
    )
    weakness = noise @ np.sum(right_inverse(face.normals)[:, : len(face.rows)] ** 2, axis=0)
    stationarity = replace(
        stationarity, stderr=stationarity.stderr / max(1 - 2 * float(weakness), 0.1)
    )
    tested = np.isin(np.arange(len(J)), face.rows) | (violations(problem, rows.value) != 0)
    p = np.r_[
        stationarity.p_values(abs(face.multipliers) @ blur @ abs(Z)), rows.p_values(slack)[tested]
    ]
    noisy = np.count_nonzero(np.r_[stationarity.stderr, rows.stderr[tested]])
    return float(1 - (1 - p.min(initial=1.0)) ** max(noisy, 1))


RESOLUTION = 1e-5


def slope_resolution(problem: ExpectationProblem, x: Array, sample: Sample, moves: Array) -> Array:
    """How much the Jacobian changes when x moves by rounding errors, of shape (rows, n)."""
    draws, changes = next(iter(sample)).load(problem.distribution)[0][:64], []
    here = row_slopes((problem, x), draws).mean(axis=0)
    for signs in (np.ones(len(x)), -np.ones(len(x)), (-1.0) ** np.arange(len(x))):
        with suppress(NotFinite):
            moved = (x + signs * moves).clip(problem.region.low, problem.region.high)
            changes.append(abs(row_slopes((problem, moved), draws).mean(axis=0) - here))
    return np.asarray(np.max([0 * here, *changes], axis=0) + RESOLUTION * abs(here))


def sample_notes(rows: Means, random: Mask) -> tuple[str, ...]:
    """Warnings about a sample that is too small for its limits to be trusted."""
    notes = []
    if (random & (rows.stderr == 0)).any():
        notes.append(
            "A random function did not vary in the sample; its interval ignores rare events."
        )
    if rows.count < 30 or abs(rows.skewness).max() > 0.5 * math.sqrt(rows.count):
        notes.append("The sample is small, or a few draws dominate it; intervals may be too short.")
    return tuple(notes)


def kkt_p_value(problem: ExpectationProblem, x: Array, terms: Array, sample: Sample) -> float:
    """The largest p-value over the sets of inequalities that could be the active one."""
    if problem.region.violation(x):
        return 0.0
    moves = RESOLUTION * np.maximum(abs(x), 1e-2 * problem.domain.typical)
    rows, slack = Means.of(terms[..., 0]), abs(terms[..., 1:].mean(axis=0)) @ moves
    blur = slope_resolution(problem, x, sample, moves)
    # How plausible it is that an inequality is active: 1 if it looks violated.
    plausible = np.where(rows.value >= 0, 1.0, rows.p_values(slack))
    levels = {1.0, *plausible[1 + problem.equality.size :]}
    return max(
        face_p_value(problem, x, terms, plausible >= level, slack, blur)
        for level in levels
        if level > 1e-9
    )


def validate_equalities(
    problem: ExpectationProblem,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Certificate:
    """Intervals for the objective and the constraints at x, and a test of the KKT conditions.

    `psi` bounds the largest of |h|, g and the violation of the linear constraints. `details` has
    the estimates `equality` and `inequality`, and `equality_interval` and `inequality_interval`,
    each a pair (low, high) of arrays. All of those intervals hold together with probability
    `confidence`. The other arguments are those of `stochlit.validate`.

    Examples
    --------
    >>> import stochlit as sl
    >>> certificate = validate_equalities(sl.problems.hock_schittkowski(6), [1, 1], rng=0)
    >>> round(certificate.psi), certificate.p_value
    (10, 0.0)
    """
    x, tail, end = (
        problem.point(x),
        (1 - as_between("confidence", confidence, 0, 1)) / 2,
        deadline(time_limit),
    )
    sample = fresh_sample(problem, samples, rng)
    if not sample.exact:
        as_count("samples", sample.size, 2)
    count = 1 + problem.equality.size + problem.inequality.size
    sample.block_size = int(np.clip(2**22 // (count * (1 + len(x))), 128, GROUPS))
    terms, draws = group_means(problem, x, sample, workers, progress, end)
    rows, first = Means.of(terms[..., 0]), 1 + problem.equality.size
    noisy = int(np.count_nonzero(rows.stderr[1:])) or 1
    low, high = rows.limit(-1, tail / noisy), rows.limit(1, tail / noisy)
    objective = float(rows.limit(-1, tail)[0]), float(rows.limit(1, tail)[0])
    details: dict[str, Any] = {"samples": draws}
    for name, part in (("equality", slice(1, first)), ("inequality", slice(first, None))):
        details |= {name: rows.value[part], f"{name}_interval": (low[part], high[part])}
    random = np.r_[problem.objective.random, problem.equality.random, problem.inequality.random]
    return Certificate(
        confidence=confidence,
        objective=objective,
        psi=float(max(0.0, problem.region.violation(x), *high[1:], *-low[1:first])),
        p_value=kkt_p_value(problem, x, terms, sample),
        estimate=Estimate(float(rows.value[0]), float(rows.stderr[0]), objective, draws),
        exact=sample.exact or not random[0],
        notes=() if sample.exact else sample_notes(rows, random),
        details=details,
    )
