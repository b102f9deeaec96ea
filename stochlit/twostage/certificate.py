# Generated from book/practice/gap_bounds.ipynb; edit that, not this.
"""The whole certificate of a decision for a two-stage problem."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array, as_count, as_vector
from stochlit.core.estimates import Estimate
from stochlit.core.results import Certificate
from stochlit.core.sampling import Sample, Seed, as_generator, streams
from stochlit.core.workers import Pool, Workers, open_pool
from stochlit.twostage.descent import natural_widths
from stochlit.twostage.evaluation import assess
from stochlit.twostage.extensive import (
    draw_scenarios,
    extensive,
    is_small,
)
from stochlit.twostage.gap import (
    BATCH_SIZES,
    BATCHES,
    Alarm,
    Batches,
    OutOfTime,
    Trial,
    default_batch_size,
    integer_bound,
    recipes,
    run_batches,
    upper_limit,
)
from stochlit.twostage.lshaped import (
    PASSES,
    TRIAL_DRAWS,
    is_integer,
    l_shaped,
)
from stochlit.twostage.oracle import block_size, prepared_oracle
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["validate"]


def missed_something(batches: Batches, estimate: Estimate, sign: float) -> bool:
    """Whether a larger sample of costs at x holds what the batches did not see."""
    costs = batches.costs
    if estimate.samples <= len(costs) * batches.size:
        return False
    wider = estimate.stderr * math.sqrt(estimate.samples) > 2 * batches.spread
    noise = estimate.stderr + batches.spread / math.sqrt(len(costs) * batches.size)
    return bool(wider or sign * estimate.value - costs.mean() > 5 * noise)


def with_gap(
    certificate: Certificate, batches: Batches, confidence: float, sign: float
) -> Certificate:
    """The certificate with the batches' bound at the given confidence, and their warnings."""
    bound, estimate = batches.bound(confidence), certificate.estimate
    notes = batches.notes(estimate.samples if estimate else 0)
    if bound < math.inf and estimate and missed_something(batches, estimate, sign):
        each = (1 + confidence) / 2
        highest = sign * estimate.value + float(special.ndtri(each)) * estimate.stderr
        bound = max(bound, highest + upper_limit(batches.gaps - batches.costs, each))
        notes = ["Rare, costly events widened the gap bound, and it may still be too small."]
    details = {
        "batches": len(batches.gaps),
        "batch_size": batches.size,
        "gap_estimate": float(batches.gaps.mean()),
    }
    return replace(
        certificate,
        gap=bound if bound < math.inf else None,
        notes=(*certificate.notes, *notes),
        details=certificate.details | details,
    )


def without_gap(certificate: Certificate, reason: str) -> Certificate:
    return replace(certificate, notes=(*certificate.notes, f"No gap bound: {reason}."))


def exact_bound(
    problem: TwoStageProblem, x: Array, thorough: bool, alarm: Alarm, pool: Pool
) -> float:
    """A lower bound on the optimum over all scenarios, signed for minimization."""
    if is_integer(problem):
        draws, weights = draw_scenarios(problem, "all", 0)
        return integer_bound(problem, draws, weights, alarm, 2**31 - 1 if thorough else 1000)
    left = alarm.left()
    how: dict[str, Any] = {"samples": "all", "rng": 0, "time_limit": left and max(left, 0.0)}
    if is_small(problem):
        result = extensive(problem, **how)
    else:
        result = l_shaped(problem, x0=x, rtol=1e-9, workers=pool, progress=False, **how)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "time_limit":
        raise OutOfTime
    return problem.sign * result.details.get("bound", result.fun) if result.success else -math.inf


LARGEST_BATCH = 2**15


def split(sample: Sample, count: int, most: int) -> tuple[int, Iterator[Array]]:
    """Cut a sample into `count` independent batches: their size, and their draws."""
    unit = {"plain": 1, "antithetic": 2}.get(sample.scheme, sample.block_size)
    count = min(count, sample.size // unit)
    size = unit * max(1, min(sample.size // count, most) // unit)

    def batches() -> Iterator[Array]:
        blocks, held = iter(sample), np.empty((0, sample.distribution.size))
        for _ in range(count):
            while len(held) < size:
                held = np.vstack([held, next(blocks).load(sample.distribution)[0]])
            yield held[:size]
            held = held[size:]

    return size, batches()


MOST_UNASKED_WORK = 1e8  # rough microseconds


def _add_gap(
    certificate: Certificate,
    problem: TwoStageProblem,
    x: Array,
    rng: Seed,
    samples: int | str | None,
    sampling: str,
    count: int,
    alarm: Alarm,
    pool: Pool,
) -> Certificate:
    law, (_, drawing, own) = problem.distribution, streams(rng, 3)
    assert certificate.estimate is not None
    drawn, cost = certificate.estimate.samples, problem.sign * certificate.estimate.value
    solves = PASSES * (min(drawn, count * BATCH_SIZES[0]) if samples is None else drawn)
    pilot = law.draw(own, max(2, min(TRIAL_DRAWS, drawn // 4, block_size(problem) // 4)))
    oracle, price = prepared_oracle(problem, x, pilot, solves, alarm.left())
    size = default_batch_size(problem, price)
    if samples is None and not is_integer(problem) and solves * price > MOST_UNASKED_WORK:
        return without_gap(certificate, "it would take minutes; give `samples` to `validate`")
    if samples == "all" or (certificate.exact and drawn <= 2 * count * size):
        gap = max(cost - exact_bound(problem, x, samples == "all", alarm, pool), 0.0)
        return (
            replace(certificate, gap=gap)
            if gap < math.inf
            else without_gap(certificate, "the optimum has no bound")
        )
    trial = Trial(
        oracle,
        price,
        x,
        natural_widths(problem, x, pilot),
        0.0,
        alarm,
        None if sampling == "plain" else sampling,
    )
    batches: Any = recipes(size, own, count)
    if samples is not None:  # the very draws that estimated the objective
        sample = Sample(law, samples, drawing, sampling, block_size(problem))
        if sample.size < (4 if sampling == "antithetic" else 2):
            return without_gap(certificate, "there are too few draws")
        size, batches = split(sample, count, 4 * size if is_integer(problem) else LARGEST_BATCH)
    return with_gap(
        certificate, run_batches(trial, batches, size, pool), certificate.confidence, problem.sign
    )


def validate(
    problem: TwoStageProblem,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    sampling: str = "plain",
    gap: bool = True,
    batches: int = BATCHES,
    confidence: float = 0.95,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Certificate:
    """Certify x: its objective, its gap, its violation and, with continuous data, the KKT test.

    The gap is exact if the scenarios can be listed, and otherwise comes from `batches` sample
    average problems, among which `samples` draws are divided. `gap=False` skips that work.
    """
    x, count = as_vector("x", x, len(problem.c)), as_count("batches", batches, 2)
    rng, alarm = as_generator(rng), Alarm(time_limit)
    twin, first = copy.deepcopy(rng), time_limit and time_limit / (3 if gap else 1)
    with open_pool(workers) as pool:
        certificate = assess(
            problem,
            x,
            rng=rng,
            samples=samples,
            sampling=sampling,
            confidence=confidence,
            time_limit=first,
            workers=pool,
            progress=progress,
        )
        assert certificate.estimate is not None
        if not gap:
            return certificate
        if certificate.psi or not math.isfinite(certificate.estimate.value):
            return without_gap(certificate, "it needs a feasible x with a finite objective")
        try:
            alarm.check()
            return _add_gap(certificate, problem, x, twin, samples, sampling, count, alarm, pool)
        except OutOfTime:
            return without_gap(certificate, "the time ran out")
