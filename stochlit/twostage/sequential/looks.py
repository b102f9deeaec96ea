"""The work behind the looks of sequential sampling, and its budget."""

import math
import time
from dataclasses import replace

from stochlit.core.checks import Array
from stochlit.core.estimates import Moments
from stochlit.core.monitor import Monitor
from stochlit.core.results import Certificate
from stochlit.twostage.certificate.gap import recipes, run_batches, with_gap, without_gap
from stochlit.twostage.certificate.objective import EFFORT, assess
from stochlit.twostage.certificate.trial import BATCHES, Trial
from stochlit.twostage.effort import PASSES
from stochlit.twostage.forms import draw_scenarios
from stochlit.twostage.integer.relaxation import has_whole_links
from stochlit.twostage.lshaped.descent import Progress
from stochlit.twostage.lshaped.warm_up import Decomposition
from stochlit.twostage.oracle.compiled import can_compile
from stochlit.twostage.sequential.induced import tightened
from stochlit.twostage.sequential.integers import IntegerWork
from stochlit.twostage.sequential.rule import Look, closing_confidence, look_confidence

CANDIDATE_BATCHES = 4  # the candidate's sample is as large as this many batches
MOST_TIGHTENINGS = 50


def solves_in_look(samples: int) -> float:
    return PASSES * samples * (1 + BATCHES / CANDIDATE_BATCHES)


Work = Decomposition | IntegerWork


def work_for(run: Monitor, samples: int) -> Work:
    """What finds the candidates, prepared for a look of this size."""
    if run.problem.is_integer:
        return IntegerWork(run, solves_in_look(samples))
    return Decomposition(run.problem, solves_in_look(samples), run)


def certified(
    run: Monitor, x: Array, look: Look | None = None, samples: int | str | None = None
) -> Certificate:
    certificate = assess(
        run.problem, x, run.part(0.7, rng=run.rng, samples=samples, progress=False)
    )
    if certificate.infeasible_probability:
        return without_gap(certificate, "it needs a feasible x with a finite objective")
    if look is None:
        return without_gap(certificate, "no look was completed")
    return with_gap(certificate, look.batches, look.confidence, run.problem.sign)


class Looks:
    """Takes looks at a problem, and keeps the `latest`."""

    def __init__(self, work: Work, sampling: str | None, asked: bool = True) -> None:
        self.work, self.run, self.sampling, self.asked = work, work.run, sampling, asked
        self.problem, self.count, self.cautious = work.problem, 0, False
        self.latest: Look | None = None
        self.pace = 0.0  # the last batches' seconds, divided by the size of one

    def candidate(self, samples: int, rtol: float) -> Progress:
        """Minimize over a new sample; if `cautious`, subject to the extreme scenarios too."""
        work, run = self.work, self.run
        if not work.oracle.compiled and self.count:
            work.prepare(solves_in_look(samples))
        scenarios = draw_scenarios(self.problem, samples, self.run.rng, self.sampling)
        run.drawn = [scenarios[0], *run.drawn[1:]]
        for _ in range(MOST_TIGHTENINGS):
            for _, state in work.passes(scenarios, rtol, prove=False):
                if not self.count and math.isfinite(state.value):
                    run.x, run.fun = state.x, self.problem.sign * state.value
            worried = self.cautious and math.isfinite(state.value)
            if not worried or not (found := tightened(work.oracle, state.x, self.run.rng)):
                break
            work.problem = work.oracle.problem = found[0]
            run.drawn.append(found[1])
        return state

    def affordable(self, samples: int, most: int) -> int:
        """A search's work is known only once it has run. It may lower an unasked sample's limit."""
        if self.asked or not isinstance(self.work, IntegerWork):
            return most
        draws = UNASKED_WORK / (1 + BATCHES / CANDIDATE_BATCHES) / self.work.work_each
        return int(min(most, draws)) if draws >= 2 * samples else samples

    def fitting(self, size: int) -> int:
        """A size near this one, at which the batches take most of the time that is left."""
        fits = 0.8 * self.run.deadline.left / self.pace if self.pace else size
        most = size * (1 if self.problem.is_integer else 1.5)
        return 2 * math.ceil(min(max(fits, size / 8), most) / 2)

    def judge(self, state: Progress, size: int, rtol: float, last: bool = False) -> Look:
        """Run fresh batches at a candidate, as the next look. None may follow the `last`."""
        work, run, slack = self.work, self.run, rtol * abs(state.value)
        trial = Trial(work.oracle, work.price, state.x, work.widths, slack, self.sampling)
        started = time.monotonic()
        batches = run_batches(trial, recipes(size, run.rng), size, run.pool)
        self.pace = max(time.monotonic() - started, 1e-3) / size
        self.count, run.nfev = self.count + 1, run.nfev + batches.solved
        confidence = (closing_confidence if last else look_confidence)(run.confidence, self.count)
        self.latest = Look(state.x + 0.0, state.value, batches, confidence)
        return self.latest

    def certificate(self, x: Array, look: Look | None) -> Certificate:
        """The objective at x from yet other draws, with the look's gap."""
        drawn = 0 if look is None else 4 * BATCHES * look.batches.size
        listed = (self.problem.distribution.count or math.inf) <= drawn
        samples = ("all" if listed else drawn) if drawn * self.work.price > EFFORT / 10 else None
        return certified(self.run, x, look, samples)

    def hand_over(self) -> None:
        """Give the run the latest look's candidate, and the means to certify it."""
        run, look, sign = self.run, self.latest, self.problem.sign
        run.certifier = None if look and look.certificate else lambda x: self.certificate(x, look)
        if look is None:
            return
        run.x, run.fun, run.certificate = look.x, sign * look.value, look.certificate
        if look.certificate is None and look.gap < math.inf:  # its batches may have to serve
            own = Moments.of(sign * look.batches.costs).estimate(look.confidence)
            own = replace(own, samples=BATCHES * look.batches.size)
            plain = Certificate(confidence=run.confidence, objective=own.interval, estimate=own)
            plain = replace(
                plain, notes=("It rests on the batches alone, and may lack rare events.",)
            )
            run.certificate = with_gap(plain, look.batches, look.confidence, sign)


SEARCH_SHARE = 0.9
UNASKED_WORK = 2e7  # rough microseconds for one look, if the user set no goal and no limit


def largest_sample(work: Work, asked: bool) -> int:
    """The largest candidate sample: what memory allows, or if nothing was asked, patience."""
    problem = work.problem
    width = sum(problem.W.shape)
    price = min(work.price, 1 + 0.06 * width) if can_compile(problem) else work.price
    most = min(2**20, 2**26 // (width + len(problem.entries)))
    if isinstance(work, IntegerWork):  # each search holds all of its scenarios' plans
        return max(most // 16, 512) if asked or has_whole_links(problem) else 400
    return int(max(most if asked else min(most, UNASKED_WORK / solves_in_look(1) / price), 512))
