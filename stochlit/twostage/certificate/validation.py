"""The whole certificate of a decision for a two-stage problem."""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stochlit.core.chance.reliability import reliabilities
from stochlit.core.checks import Array, as_count, as_vector
from stochlit.core.finish import pass_on_stop, shifted
from stochlit.core.monitor import without_constant
from stochlit.core.results import Certificate
from stochlit.core.run.deadline import OutOfTime
from stochlit.core.run.settings import Run, Settings
from stochlit.core.sampling import Sample, streams
from stochlit.linear.highs import MANY
from stochlit.twostage.certificate.gap import recipes, run_batches, with_gap, without_gap
from stochlit.twostage.certificate.objective import assess
from stochlit.twostage.certificate.trial import (
    BATCH_SIZES,
    BATCHES,
    Trial,
    default_batch_size,
    integer_bound,
)
from stochlit.twostage.chance.certificate import with_chance
from stochlit.twostage.effort import PASSES, TRIAL_DRAWS, is_small
from stochlit.twostage.extensive import extensive
from stochlit.twostage.forms import draw_scenarios
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.lshaped.box import natural_widths
from stochlit.twostage.lshaped.method import l_shaped
from stochlit.twostage.oracle.blocks import block_size, prepared_oracle
from stochlit.twostage.problem import TwoStageProblem


def exact_bound(problem: TwoStageProblem, x: Array, cost: float, run: Run) -> float:
    """A lower bound on the optimum over all scenarios, signed for minimization."""
    if problem.is_integer:
        nodes = MANY if run.samples == "all" else 1000
        bracket = Bracket(problem, *draw_scenarios(problem, "all", 0), lambda v: 1e-7 * abs(v))
        bracket.pool = run.pool
        with suppress(OutOfTime):
            return integer_bound(bracket, x, cost, nodes)
        if bracket.lower == -math.inf:
            raise OutOfTime
        return bracket.lower
    settings = run.passed_on() | Settings(samples="all", rng=0, progress=False)
    if is_small(problem):
        result = extensive(problem, **settings)
    else:
        result = l_shaped(problem, **settings | Settings(x0=x, rtol=1e-9))
    pass_on_stop(result)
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
    run: Run,
    sampling: str,
    count: int,
) -> Certificate:
    law, samples, (_, drawing, own) = problem.distribution, run.samples, streams(run.rng, 3)
    assert certificate.estimate is not None
    drawn, cost = certificate.estimate.samples, problem.sign * certificate.estimate.value
    solves = PASSES * (min(drawn, count * BATCH_SIZES[0]) if samples is None else drawn)
    pilot = law.draw(own, max(2, min(TRIAL_DRAWS, drawn // 4, block_size(problem) // 4)))
    oracle, price = prepared_oracle(problem, x, pilot, solves)
    size = default_batch_size(problem, price)
    if samples is None and not problem.is_integer and solves * price > MOST_UNASKED_WORK:
        return without_gap(certificate, "it would take minutes; give `samples` to `validate`")
    if samples == "all" or (certificate.exact and drawn <= 2 * count * size):
        gap = max(cost - exact_bound(problem, x, cost, run), 0.0)
        return (
            replace(certificate, gap=gap)
            if gap < math.inf
            else without_gap(certificate, "the optimum has no bound")
        )
    scheme = None if sampling == "plain" else sampling
    trial = Trial(oracle, price, x, natural_widths(problem, x, pilot), 0.0, scheme)
    batches: Any = recipes(size, own, count)
    if samples is not None:  # the very draws that estimated the objective
        sample = Sample(law, samples, drawing, sampling, block_size(problem))
        if sample.size < (4 if sampling == "antithetic" else 2):
            return without_gap(certificate, "there are too few draws")
        size, batches = split(sample, count, 4 * size if problem.is_integer else LARGEST_BATCH)
    return with_gap(
        certificate, run_batches(trial, batches, size, run.pool), run.confidence, problem.sign
    )


def validate(
    problem: TwoStageProblem,
    x: Any,
    run: Run,
    *,
    sampling: str = "plain",
    gap: bool = True,
    batches: int = BATCHES,
) -> Certificate:
    """Certify x: its objective, its gap, its violation and, with continuous data, the KKT test.

    The gap is exact if the scenarios can be listed, and otherwise comes from `batches` sample
    average problems, among which `samples` draws are divided. `gap=False` skips that work.
    """
    x, count = as_vector("x", x, len(problem.c)), as_count("batches", batches, 2)
    bare, constant, origin = without_constant(problem)
    if constant:
        found = validate(bare, x - origin, run, sampling=sampling, gap=gap, batches=count)
        return shifted(found, constant)
    # The batches can reuse the objective's draws, so both start from the same stream.
    twin = run.part(rng=copy.deepcopy(run.rng), samples=run.samples)
    pricing = run.part(1 / 3 if gap else 1, rng=run.rng, samples=run.samples)
    certificate = assess(problem, x, pricing, sampling)
    assert certificate.estimate is not None
    if problem.chance:
        # "all" lists what can be listed, and leaves a chance constraint's smooth law alone.
        size = run.samples if isinstance(run.samples, int) else None
        found_levels = reliabilities(problem.chance, x, size, run)
        return with_chance(certificate, problem, x, found_levels, run, count * gap)
    if not gap:
        return certificate
    if certificate.psi or not math.isfinite(certificate.estimate.value):
        return without_gap(certificate, "it needs a feasible x with a finite objective")
    with suppress(OutOfTime), twin.open(strict=True):
        run.deadline.check()
        return _add_gap(certificate, problem, x, twin, sampling, count)
    return without_gap(certificate, "the time ran out")
