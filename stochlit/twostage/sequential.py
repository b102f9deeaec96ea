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
from stochlit.core.sampling import Seed, streams
from stochlit.core.workers import Workers, open_pool
from stochlit.twostage.certificate import with_gap, without_gap
from stochlit.twostage.evaluation import DEFAULT_DRAWS, assess
from stochlit.twostage.extensive import draw_scenarios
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
from stochlit.twostage.lshaped import MESSAGES, PASSES, Decomposition, refuse_integers
from stochlit.twostage.problem import TwoStageProblem


def look_confidence(confidence: float, k: int) -> float:
    """The confidence of look k = 1, 2, ...; the chances of error add up to 1 - confidence."""
    return 1 - (1 - confidence) / (k * (k + 1))


@dataclass(frozen=True, eq=False)
class Look:
    """A candidate, the batches that judged it, and the confidence that they were given."""

    x: Array
    batches: Batches
    confidence: float

    @property
    def gap(self) -> float:
        return self.batches.bound(self.confidence)

    @property
    def relative_gap(self) -> float:
        """The gap over a cautious estimate of the objective's size."""
        if self.gap in (0, math.inf):
            return self.gap
        costs = self.batches.costs
        stderr = costs.std(ddof=1) / math.sqrt(len(costs))
        # An objective of about zero is measured against the spread of single draws instead.
        size = max(
            abs(costs.mean()) - 3 * stderr, 0.1 * stderr * math.sqrt(len(costs) * self.batches.size)
        )
        return self.gap / size if size else math.inf


CANDIDATE_BATCHES = 4  # the candidate's sample is as large as this many batches


def take_look(
    work: Decomposition, size: int, samples: int, rtol: float, sampling: str | None
) -> tuple[str, Batches | None]:
    """Move `work.x` to the optimum of a new sample; return the status, and its fresh batches."""
    problem, run = work.problem, work.run
    for _, state in work.passes(
        draw_scenarios(problem, samples, work.rng, sampling), rtol / 100, prove=False
    ):
        if not run.history and math.isfinite(state.value):
            run.x, run.fun = state.x, problem.sign * state.value
    if state.status == "time_limit":
        raise OutOfTime
    if not math.isfinite(state.value):
        return state.status, None
    slack = rtol / 100 * abs(state.value)
    trial = Trial(
        work.oracle, work.price, work.x, work.widths, slack, Alarm(run.time_left), sampling
    )
    return state.status, run_batches(trial, recipes(size, work.rng), size, work.pool)


def final_certificate(
    problem: TwoStageProblem, x: Array, look: Look | None, **how: Any
) -> Certificate:
    """The objective from yet other draws, which the stopping rule never saw, and the look's gap."""
    drawn = 0 if look is None else look.batches.size * len(look.batches.gaps)
    samples = 4 * drawn if 4 * drawn * sum(problem.W.shape) > 10 * DEFAULT_DRAWS[1] else None
    certificate = assess(problem, x, samples=samples, **how)
    if look is None:
        return without_gap(certificate, "no look was completed")
    if certificate.infeasible_probability:
        return without_gap(certificate, "it needs a feasible x with a finite objective")
    return with_gap(certificate, look.batches, look.confidence)


SEARCH_SHARE = 0.9
UNASKED_WORK = 6e7  # rough microseconds for one look, if the user set no goal and no limit


def largest_sample(problem: TwoStageProblem, price: float, asked: bool) -> int:
    """The largest candidate sample: what memory allows, or if nothing was asked, patience."""
    most = min(2**20, 2**26 // (sum(problem.W.shape) + len(problem.entries)))
    return int(
        most
        if asked
        else min(most, UNASKED_WORK / (PASSES * price * (1 + BATCHES / CANDIDATE_BATCHES)))
    )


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
        raise InputError(
            f'samples must be a count for method "sequential", got {samples!r}; use "l-shaped"'
        )
    n, end, asked = len(problem.c), deadline(time_limit), rtol is not None or time_limit is not None
    goal, start = (
        as_between("rtol", 1e-3 if rtol is None else rtol),
        None if x0 is None else as_vector("x0", x0, n),
    )
    share = time_limit and time_limit * (SEARCH_SHARE if certify else 1)
    run = Monitor(
        "sequential", n, time_limit=share, max_iter=max_iter, progress=progress, callback=callback
    )
    (searching, certifying), looks = streams(rng, 2), list[Look]()
    with open_pool(workers) as pool:
        with run:
            work = Decomposition(
                problem,
                start,
                PASSES * 1400 if samples is None else PASSES * min(1400, 4 * samples),
                searching,
                pool,
                run,
            )
            most = (
                as_count("samples", samples)
                if samples is not None
                else max(largest_sample(problem, work.price, asked), 256)
            )
            try:
                _search(
                    work, looks, most, goal, as_between("confidence", confidence, 0, 1), sampling
                )
            except OutOfTime:
                run.stop("time_limit", MESSAGES["time_limit"])
        best = min(reversed(looks), key=lambda look: look.relative_gap, default=None)
        if best is not None:
            run.x, run.fun = best.x, problem.sign * float(best.batches.costs.mean())
        if not certify or not np.isfinite(run.x).all():
            return run.result()
        return _certified(
            problem,
            run,
            best,
            confidence,
            rng=certifying,
            workers=pool,
            progress=progress,
            time_limit=None if end == math.inf else max(0.7 * (end - time.monotonic()), 0.0),
        )


def _search(
    work: Decomposition,
    looks: list[Look],
    most: int,
    goal: float,
    confidence: float,
    sampling: str | None,
) -> None:
    """Add looks until one of the reasons to stop arises."""
    problem, run = work.problem, work.run
    samples = min(CANDIDATE_BATCHES * default_batch_size(problem, work.price), most)
    for k in run.iterations():
        size = 2 * math.ceil(samples / CANDIDATE_BATCHES / 2)
        accuracy = max(goal, min(looks[-1].relative_gap if looks else 0, 0.01))
        status, batches = take_look(work, size, samples, accuracy, sampling)
        growth = 4.0
        if batches is not None:
            looks.append(
                look := Look(work.x + 0.0, batches, look_confidence(confidence, len(looks) + 1))
            )
            run.record(
                look.x,
                problem.sign * batches.costs.mean(),
                samples=samples,
                gap=look.gap,
                relative_gap=look.relative_gap,
            )
            if look.relative_gap <= goal:
                run.stop(
                    "converged", f"The certified gap is under {100 * goal:g}% of the objective."
                )
            growth = np.clip(
                1.5 * look.relative_gap / goal, 2, 8 if size * work.price < 2000 else 3
            )
        elif (
            status == "infeasible" or k >= 2 or samples == most
        ):  # a small sample may be unbounded by chance
            looks.clear()
            run.x, run.fun = np.full(len(work.x), np.nan), np.nan
            run.stop(status, MESSAGES[status].format(f"a sample of {samples:,} scenarios"))
        if samples == most:
            reached = min(look.relative_gap for look in looks)
            found = (
                f"is {100 * reached:.2g}% of the objective"
                if reached < math.inf
                else "has no bound"
            )
            run.stop("stalled", f"The gap {found} at the largest sample, of {most:,} draws.")
        samples = most if 1.4 * growth * samples > most else int(growth * samples)


def _certified(
    problem: TwoStageProblem, run: Monitor, look: Look | None, confidence: float, **how: Any
) -> Result:
    try:
        if run.status != "interrupted":
            certificate = final_certificate(problem, run.x, look, confidence=confidence, **how)
            assert certificate.estimate is not None
            if certificate.infeasible_probability and run.status == "converged":
                run.status, run.message = (
                    "stalled",
                    "Fresh draws found scenarios for which x is infeasible.",
                )
            kind = "exact" if certificate.exact else "fresh"
            return run.result(
                fun=certificate.estimate.value, fun_kind=kind, certificate=certificate
            )
    except KeyboardInterrupt:
        run.status, run.message = "interrupted", "Interrupted while certifying."
    if look is None or look.gap == math.inf:
        return run.result()
    # The look's own batches are all that there is time for.
    estimate = Moments.of(problem.sign * look.batches.costs).estimate(look.confidence)
    estimate = replace(estimate, samples=BATCHES * look.batches.size)
    certificate = Certificate(
        confidence=confidence, objective=estimate.interval, estimate=estimate, psi=0.0
    )
    return run.result(
        fun_kind="fresh", certificate=with_gap(certificate, look.batches, look.confidence)
    )
