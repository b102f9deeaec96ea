# Generated from book/inside/gap_certificate.ipynb; edit that, not this.
"""Sequential sampling: solve on larger and larger samples until the gap is certified small."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from stochlit.core.errors import InputError
from stochlit.core.monitor import Monitor
from stochlit.core.results import Result
from stochlit.core.run.settings import Settings
from stochlit.twostage.certificate.trial import default_batch_size
from stochlit.twostage.diagnosis.review import finish_two_stage
from stochlit.twostage.lshaped.warm_up import MESSAGES
from stochlit.twostage.problem import TwoStageProblem
from stochlit.twostage.sequential.looks import (
    CANDIDATE_BATCHES,
    SEARCH_SHARE,
    Looks,
    certified,
    largest_sample,
    work_for,
)

__all__ = ["sequential"]


LONGEST_LEAP = 15


def grow(looks: Looks, samples: int, most: int, goal: float) -> None:
    """Take looks at larger and larger samples, until there is a reason to stop."""
    run, reached, fills = looks.run, 0.0, False
    for k in run.iterations():
        started, size = time.monotonic(), 2 * math.ceil(samples / CANDIDATE_BATCHES / 2)
        rtol = max(goal, min(reached, 0.01)) / 100  # to which the samples' problems are solved
        state, reached = looks.candidate(samples, rtol), math.inf
        most = looks.affordable(samples, most)
        if math.isfinite(state.value):
            size = looks.fitting(size) if fills else size
            look = looks.judge(state, size, rtol, last=fills or samples == most)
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
        needed = 1.5 * reached / goal
        cheap = size * looks.work.price < 4000 and not looks.problem.is_integer
        growth = np.clip(needed, 2, 8 if cheap else 3)
        wanted = most if 1.4 * growth * samples > most else growth * samples
        if run.deadline.left < math.inf:  # an unfinished look would be worth nothing
            fits = 0.8 * run.deadline.left / max(time.monotonic() - started, 1e-3)
            fits **= 0.5 if looks.problem.is_integer else 1  # a search slows faster than it grows
            if fills or fits < min(wanted / samples, 1.2):
                run.stop("time_limit", "The time limit leaves no room for a larger sample.")
            # A look that leaves too little time for a much larger one had better take it all.
            fills = fits < wanted / samples or fits < min(needed, LONGEST_LEAP)
            wanted = min(fits * samples, most) if fills else wanted
        samples = int(wanted)


def sequential(
    problem: TwoStageProblem,
    *,
    sampling: str | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Grow the sample until the certified gap is at most `rtol` (0.001) times the objective.

    An iteration is one look: a candidate from `l_shaped` or `integer`, judged on fresh batches. The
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
    with Monitor("sequential", problem, settings, SEARCH_SHARE) as run:
        problem, run.certifier = run.drop_constant(), partial(certified, run)
        if isinstance(most := run.samples, str):
            raise InputError(
                'samples must be a count for method "sequential"; "l-shaped" takes "all"'
            )
        rtol, work = run.setting("rtol"), work_for(run, min(most or 512, 512))
        asked = bool(most or rtol or run.deadline.left < math.inf)
        most, looks = most or largest_sample(work, asked), Looks(work, sampling, asked)
        first = CANDIDATE_BATCHES * default_batch_size(problem, work.price)
        try:
            grow(looks, min(first, most), most, rtol or 1e-3)
        finally:
            looks.hand_over()
    return finish_two_stage(run, partial(sequential, sampling=sampling))
