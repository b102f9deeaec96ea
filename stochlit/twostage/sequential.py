# Generated from book/practice/gap_bounds.ipynb; edit that, not this.
"""Sequential sampling: solve on larger and larger samples until the gap is certified small."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_between, as_count, as_vector
from stochlit.core.errors import InputError
from stochlit.core.estimates import Moments
from stochlit.core.monitor import Callback, Monitor, deadline
from stochlit.core.results import Certificate, Result
from stochlit.core.sampling import Seed
from stochlit.core.workers import Workers, open_pool
from stochlit.twostage.certificate import (
    with_gap,
    without_gap,
)
from stochlit.twostage.compiled import can_compile
from stochlit.twostage.descent import Progress
from stochlit.twostage.evaluation import EFFORT, assess
from stochlit.twostage.extensive import (
    draw_scenarios,
)
from stochlit.twostage.gap import (
    BATCHES,
    Alarm,
    Batches,
    OutOfTime,
    Trial,
    default_batch_size,
    recipes,
    run_batches,
)
from stochlit.twostage.induced import tightened
from stochlit.twostage.lshaped import (
    MESSAGES,
    PASSES,
    Decomposition,
    refuse_integers,
)
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["sequential"]


def look_confidence(confidence: float, k: int) -> float:
    """The confidence of look k = 1, 2, ...; the chances of error add up to 1 - confidence."""
    return 1 - (1 - confidence) / (k * (k + 1))


@dataclass(frozen=True, eq=False)
class Look:
    """A candidate with its own sample's value, and the batches that judged it."""

    x: Array
    value: float
    batches: Batches
    confidence: float
    certificate: Certificate | None = None

    @property
    def gap(self) -> float:
        if self.certificate is None:
            return self.batches.bound(self.confidence)
        return math.inf if self.certificate.gap is None else self.certificate.gap

    @property
    def relative_gap(self) -> float:
        """The gap over a cautious estimate of the objective's size."""
        if self.gap in (0, math.inf):
            return self.gap
        costs = self.batches.costs
        size = abs(costs.mean()) - 3 * costs.std(ddof=1) / math.sqrt(len(costs))
        if self.certificate and self.certificate.estimate:
            size = min(size, abs(self.certificate.estimate.value))
        # An objective of about zero is measured against the spread of single draws instead.
        size = max(size, self.batches.spread / 100)
        return float(self.gap / size) if size else math.inf


CANDIDATE_BATCHES = 4  # the candidate's sample is as large as this many batches
MOST_TIGHTENINGS = 50


def solves_in_look(samples: int) -> float:
    return PASSES * samples * (1 + BATCHES / CANDIDATE_BATCHES)


class Looks:
    """Takes looks at a problem, and keeps the `latest`."""

    def __init__(
        self, work: Decomposition, sampling: str | None, confidence: float, end: float
    ) -> None:
        self.work, self.sampling, self.confidence, self.end = work, sampling, confidence, end
        self.problem, self.count, self.cautious = work.problem, 0, False
        self.latest: Look | None = None

    def candidate(self, samples: int, rtol: float) -> Progress:
        """Minimize over a new sample; if `cautious`, subject to the extreme scenarios too."""
        work, run = self.work, self.work.run
        if not work.oracle.compiled and self.count:
            work.prepare(solves_in_look(samples))
        scenarios = draw_scenarios(self.problem, samples, work.rng, self.sampling)
        for _ in range(MOST_TIGHTENINGS):
            for _, state in work.passes(scenarios, rtol, prove=False):
                if not self.count and math.isfinite(state.value):
                    run.x, run.fun = state.x, self.problem.sign * state.value
            if state.status == "time_limit":
                raise OutOfTime
            worried = self.cautious and math.isfinite(state.value)
            if not worried or not (smaller := tightened(work.oracle, state.x, work.rng)):
                break
            work.problem = work.oracle.problem = smaller
        return state

    def judge(self, state: Progress, size: int, rtol: float) -> Look:
        """Run fresh batches at a candidate, at the next look's confidence."""
        work, alarm = self.work, Alarm(self.work.run.time_left)
        trial = Trial(
            work.oracle,
            work.price,
            state.x,
            work.widths,
            rtol * abs(state.value),
            alarm,
            self.sampling,
        )
        batches = run_batches(trial, recipes(size, work.rng), size, work.pool)
        self.count += 1
        work.run.nfev += batches.solved
        self.latest = Look(
            state.x + 0.0, state.value, batches, look_confidence(self.confidence, self.count)
        )
        return self.latest

    def certificate(self, x: Array, look: Look | None) -> Certificate:
        """The objective at x from yet other draws, with the look's gap."""
        drawn = 0 if look is None else 4 * BATCHES * look.batches.size
        left = None if self.end == math.inf else max(0.7 * (self.end - time.monotonic()), 0.0)
        certificate = assess(
            self.problem,
            x,
            rng=self.work.rng,
            samples=drawn if drawn * self.work.price > EFFORT / 10 else None,
            confidence=self.confidence,
            time_limit=left,
            workers=self.work.pool,
            progress=False,
        )
        if certificate.infeasible_probability:
            return without_gap(certificate, "it needs a feasible x with a finite objective")
        if look is None:
            return without_gap(certificate, "no look was completed")
        return with_gap(certificate, look.batches, look.confidence, self.problem.sign)


def grow(looks: Looks, samples: int, most: int, goal: float) -> None:
    """Take looks at larger and larger samples, until there is a reason to stop."""
    run, reached = looks.work.run, 0.0
    for k in run.iterations():
        started, size = time.monotonic(), 2 * math.ceil(samples / CANDIDATE_BATCHES / 2)
        rtol = max(goal, min(reached, 0.01)) / 100  # to which the samples' problems are solved
        state, reached = looks.candidate(samples, rtol), math.inf
        if math.isfinite(state.value):
            look = looks.judge(state, size, rtol)
            if look.relative_gap <= goal or samples == most:
                look = looks.latest = replace(look, certificate=looks.certificate(look.x, look))
            reached, looks.cautious = look.relative_gap, looks.cautious or look.gap == math.inf
            run.record(
                look.x,
                looks.problem.sign * look.batches.costs.mean(),
                samples=samples,
                gap=look.gap,
                relative_gap=reached,
            )
        elif state.status == "infeasible" or k >= 2 or samples == most:
            looks.latest, run.x, run.fun = None, state.x, math.nan
            run.stop(state.status, MESSAGES[state.status].format(f"a sample of {samples:,} draws"))
        if reached <= goal:
            run.stop("converged", f"The certified gap is under {100 * goal:g}% of the objective.")
        if samples == most:
            found = f"The gap is {100 * reached:.3g}% of the objective"
            found = found if reached < math.inf else "No gap bound was found"
            run.stop("stalled", f"{found} at the largest sample, of {most:,} draws.")
        growth = np.clip(1.5 * reached / goal, 2, 8 if size * looks.work.price < 4000 else 3)
        wanted = most if 1.4 * growth * samples > most else growth * samples
        if run.time_left is not None:  # an unfinished look would be worth nothing
            fits = 0.85 * samples * run.time_left / max(time.monotonic() - started, 1e-3)
            if fits < min(wanted, 1.2 * samples):
                run.stop("time_limit", "The time limit leaves no room for a larger sample.")
            wanted = min(wanted, fits)
        samples = int(wanted)


def concluded(run: Monitor, looks: Looks | None, certify: bool) -> Result:
    """The result: the latest look's candidate and certificate, or the best that there is."""
    look = looks.latest if looks else None
    if looks and look:
        run.x, run.fun = look.x, looks.problem.sign * look.value
    if not (looks and certify and np.isfinite(run.x).all()):
        return run.result()
    certificate = look.certificate if look else None
    try:
        if certificate is None and run.status != "interrupted":
            certificate = looks.certificate(run.x, look)
    except KeyboardInterrupt:
        run.status, run.message = "interrupted", "Interrupted while certifying."
    if certificate is None and look and look.gap < math.inf:  # the look's batches must serve
        own = Moments.of(looks.problem.sign * look.batches.costs).estimate(look.confidence)
        own = replace(own, samples=BATCHES * look.batches.size)
        certificate = Certificate(
            confidence=looks.confidence, objective=own.interval, estimate=own, psi=0.0
        )
        certificate = with_gap(certificate, look.batches, look.confidence, looks.problem.sign)
    if certificate is None or certificate.estimate is None:
        return run.result()
    kind = "exact" if certificate.exact else "fresh"
    return run.result(fun=certificate.estimate.value, fun_kind=kind, certificate=certificate)


SEARCH_SHARE = 0.9
UNASKED_WORK = 2e7  # rough microseconds for one look, if the user set no goal and no limit


def largest_sample(work: Decomposition, asked: bool) -> int:
    """The largest candidate sample: what memory allows, or if nothing was asked, patience."""
    problem = work.problem
    width = sum(problem.W.shape)
    price = min(work.price, 1 + 0.06 * width) if can_compile(problem, None) else work.price
    most = min(2**20, 2**26 // (width + len(problem.entries)))
    return int(max(most if asked else min(most, UNASKED_WORK / solves_in_look(1) / price), 512))


def sequential(
    problem: TwoStageProblem,
    *,
    rng: Seed = None,
    x0: Any = None,
    samples: int | None = None,
    sampling: str | None = None,
    rtol: float | None = None,
    certify: bool = True,
    confidence: float = 0.95,
    time_limit: float | None = None,
    max_iter: int | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> Result:
    """Grow the sample until the certified gap is at most `rtol` (0.001) times the objective.

    An iteration is one look: a candidate from the L-shaped method, judged on fresh batches. The
    history has each look's `samples`, `gap` and `relative_gap`, and all of its gaps hold together
    at the given confidence. `samples` limits the candidate's sample; the batches take 2.5 times as
    many draws. The other arguments are those of `stochlit.solve` and of `l_shaped`.

    Examples
    --------
    >>> import stochlit as sl
    >>> result = sequential(sl.problems.newsvendor(), rng=0)
    >>> result.status, bool(result.certificate.gap < 0.001 * result.fun)
    ('converged', True)
    """
    refuse_integers(problem, "sequential")
    if isinstance(samples, str):
        raise InputError('samples must be a count for method "sequential"; "l-shaped" takes "all"')
    most = None if samples is None else as_count("samples", samples)
    n, end, goal = (
        len(problem.c),
        deadline(time_limit),
        as_between("rtol", 1e-3 if rtol is None else rtol),
    )
    start, level = (
        None if x0 is None else as_vector("x0", x0, n),
        as_between("confidence", confidence, 0, 1),
    )
    share = time_limit and time_limit * (SEARCH_SHARE if certify else 1)
    run = Monitor(
        "sequential", n, time_limit=share, max_iter=max_iter, progress=progress, callback=callback
    )
    looks = None
    with open_pool(workers) as pool:
        with run:
            work = Decomposition(
                problem, start, solves_in_look(min(most or 512, 512)), rng, pool, run
            )
            looks = Looks(work, sampling, level, end)
            most = most or largest_sample(work, rtol is not None or end < math.inf)
            first = CANDIDATE_BATCHES * default_batch_size(problem, work.price)
            try:
                grow(looks, min(first, most), most, goal)
            except OutOfTime:
                run.stop("time_limit", MESSAGES["time_limit"])
        return concluded(run, looks, certify)
