"""Work up to a large sample through smaller ones.

The early passes only find the optimum's neighbourhood, which a few scenarios can do. Only the
point and the box are carried upwards, since cuts from one sample are not valid for another.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from stochlit.core.errors import SolverError
from stochlit.core.monitor import Claim, Monitor
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.core.sampling import Sample
from stochlit.linear.integers import LAST_SECONDS
from stochlit.twostage.effort import PASSES, TRIAL_DRAWS
from stochlit.twostage.first_guess import first_guess, never_empty_handed
from stochlit.twostage.forms import draw_scenarios
from stochlit.twostage.lshaped.box import natural_widths
from stochlit.twostage.lshaped.descent import Progress, descend
from stochlit.twostage.lshaped.passes import Draws, SampleAverage
from stochlit.twostage.oracle.blocks import prepared_oracle
from stochlit.twostage.problem import TwoStageProblem

MOST_HELD = 4e6  # numbers


def scenarios_for(run: Monitor, samples: int | str, sampling: str | None) -> Draws:
    """The same scenarios as `extensive` takes; a long list of all of them stays a recipe."""
    sample = Sample(run.problem.distribution, samples)
    run.listed = sample.exact
    if sample.exact and sample.size * len(run.problem.entries) > MOST_HELD:
        return sample
    with never_empty_handed(run):
        draws, weights = draw_scenarios(run.problem, samples, run.rng, sampling)
    run.drawn = [draws]
    return draws, weights


MESSAGES = {
    "converged": "The bounds met on {}.",
    "infeasible": "No decision is feasible for {}.",
    "unbounded": "The objective is unbounded on {}.",
    "stalled": "Rounding errors stopped the progress on {}.",
}


class Decomposition:
    """What the runs on one problem share: the oracle, and a point with its box."""

    def __init__(self, problem: TwoStageProblem, solves: float, run: Monitor) -> None:
        self.problem, self.run, count = problem, run, np.clip(solves / PASSES, 2, TRIAL_DRAWS)
        self.trial = problem.distribution.draw(run.rng, int(count))
        self.x = first_guess(problem, self.trial) if (x0 := run.start()) is None else x0
        if not problem.region.violation(self.x):
            run.x = self.x
        self.widths, self.learned = natural_widths(problem, self.x, self.trial), 0
        self.latest: tuple[int, Progress] | None = None
        self.prepare(solves)

    @contextmanager
    def keeping_the_bound(self, count: int) -> Iterator[None]:
        """However the passes over `count` scenarios end, tell the run what they have shown."""
        try:
            yield
        finally:
            run, (size, state) = self.run, self.latest or (count, Progress(self.x))
            if size != count:
                run.caveat = (
                    f" It was still warming up, and its own values are those of {size:,} draws."
                )
            elif np.isfinite(state.value) and state.master is not None:
                lower = state.lower if state.status == "converged" else -np.inf
                with suppress(OutOfTime, SolverError), Deadline(LAST_SECONDS).enforced():
                    lower = (
                        lower
                        if lower > -np.inf
                        else min(state.master.lower_bound(np.inf)[0], state.value)
                    )
                run.x, run.fun = state.x + 0.0, self.problem.sign * state.value
                run.details = {"scenarios": size, "bound": self.problem.sign * lower + run.offset}
                if run.listed and lower > -np.inf:
                    run.claim = Claim(state.value - lower, size)
                elif state.status == "running" and lower > -np.inf:
                    run.caveat = f" Within its sample, the gap is {state.value - lower:.3g}."

    def prepare(self, solves: float) -> None:
        """Get an oracle that suits so many second-stage solves."""
        self.oracle, self.price = prepared_oracle(self.problem, self.x, self.trial, solves)

    def passes(
        self, scenarios: Draws, rtol: float, groups: int | None = None, prove: bool = True
    ) -> Iterator[tuple[int, Progress]]:
        """The sample's size and the progress, pass by pass, after a warm-up on smaller samples."""
        run = self.run
        average = SampleAverage(self.oracle, self.price, scenarios, run.pool, groups)
        size = min(average.size // 4, 2**15)
        if size > max(self.learned, 32, 2000 / self.price):
            warm_up = self.passes(
                draw_scenarios(self.problem, size, run.rng), max(rtol, 3e-5), prove=False
            )
            yield from itertools.islice(((n, s) for n, s in warm_up if s.status == "running"), 100)
        counted = 0
        for state in descend(average, self.x, self.widths, lambda v: rtol * abs(v), prove=prove):
            run.nfev, counted = run.nfev + average.solved - counted, average.solved
            if np.isfinite(state.value):
                self.x, self.learned = state.x, average.size
            if state.status == "converged":
                self.widths = self.widths * float(np.clip(state.radius / 2, 0.2, 2))
            self.latest = average.size, state
            yield self.latest
            run.deadline.check()
