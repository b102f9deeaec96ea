# Generated from book/practice/decomposition.ipynb; edit that, not this.
"""The L-shaped method: the sample average problem, solved by decomposition."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_between, as_count, as_vector
from stochlit.core.errors import InputError
from stochlit.core.highs import LinearProgram, cost_unit
from stochlit.core.monitor import Callback, Monitor
from stochlit.core.results import Result
from stochlit.core.sampling import Sample, Seed, as_generator
from stochlit.core.workers import Pool, Workers, open_pool
from stochlit.twostage.cuts import (
    SampleAverage,
    Scenarios,
)
from stochlit.twostage.descent import (
    Progress,
    descend,
    natural_widths,
)
from stochlit.twostage.extensive import (
    draw_scenarios,
    exact_certificate,
    extensive_form,
    nonzeros_each,
)
from stochlit.twostage.oracle import prepared_oracle
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["l_shaped"]


def is_integer(problem: TwoStageProblem) -> bool:
    return bool(problem.integrality.any() or problem.y_integrality.any())


def refuse_integers(problem: TwoStageProblem, method: str) -> None:
    if is_integer(problem):
        raise InputError(f'method {method!r} cannot handle integer variables; use "extensive"')


MOST_LISTED_WORK = 2e7  # scenarios times the second stage's rows and columns


def is_listable(problem: TwoStageProblem) -> bool:
    """Whether decomposition can go through all scenarios in about a minute, at worst."""
    count, slow = problem.distribution.count, 4 if problem.placed["W"] or problem.placed["q"] else 1
    return count is not None and count <= max(100, MOST_LISTED_WORK / (slow * sum(problem.W.shape)))


MOST_HELD = 4e6  # numbers


def scenarios_for(
    problem: TwoStageProblem, samples: int | str, rng: Seed, sampling: str | None
) -> Scenarios:
    """The same scenarios as `extensive` takes; a long list of all of them stays a recipe."""
    sample = Sample(problem.distribution, samples)
    if sample.exact and sample.size * len(problem.entries) > MOST_HELD:
        return sample
    return draw_scenarios(problem, samples, rng, sampling)


TRIAL_DRAWS = 64
PASSES = 15  # typical of a run; used only to plan the effort


def first_guess(problem: TwoStageProblem, trial: Array, time_limit: float | None) -> Array:
    """The extensive form's solution for a few draws, or failing that, the point nearest zero."""
    draws = trial[: max(1, min(16, 3000 // nonzeros_each(problem)))]
    costs, region = extensive_form(problem, draws, np.full(len(draws), 1 / len(draws)))
    program = LinearProgram(costs / cost_unit(costs), region)
    solved = program.solve(time_limit, interruptible=True)
    if solved == "interrupted":
        raise KeyboardInterrupt
    x = program.x[: len(problem.c)] if solved == "optimal" else np.zeros(len(problem.c))
    return np.asarray(np.clip(x, problem.region.low, problem.region.high))


MESSAGES = {
    "converged": "The bounds met on {}.",
    "infeasible": "No decision is feasible for {}.",
    "unbounded": "The objective is unbounded on {}.",
    "stalled": "Rounding errors stopped the progress on {}.",
    "time_limit": "The time limit was reached.",
}


class Decomposition:
    """What the runs on one problem share: the oracle, the workers, and a point with its box."""

    def __init__(
        self,
        problem: TwoStageProblem,
        x: Array | None,
        solves: float,
        rng: Seed,
        pool: Pool,
        run: Monitor,
    ) -> None:
        self.problem, self.rng, self.pool, self.run = problem, as_generator(rng), pool, run
        self.trial = problem.distribution.draw(
            self.rng, int(np.clip(solves / PASSES, 2, TRIAL_DRAWS))
        )
        self.x = first_guess(problem, self.trial, run.time_left) if x is None else x
        if not problem.region.violation(self.x):
            run.x = self.x
        self.widths, self.learned = natural_widths(problem, self.x, self.trial), 0
        self.prepare(solves)

    def prepare(self, solves: float) -> None:
        """Get an oracle that suits so many second-stage solves."""
        self.oracle, self.price = prepared_oracle(
            self.problem, self.x, self.trial, solves, self.run.time_left
        )

    def passes(
        self, scenarios: Scenarios, rtol: float, groups: int | None = None, prove: bool = True
    ) -> Iterator[tuple[int, Progress]]:
        """The sample's size and the progress, pass by pass, after a warm-up on smaller samples."""
        run = self.run
        average = SampleAverage(
            self.oracle, self.price, scenarios, self.pool, run.check_time, groups
        )
        size = min(average.size // 4, 2**15)
        if size > max(self.learned, 32, 2000 / self.price):
            warm_up = self.passes(
                draw_scenarios(self.problem, size, self.rng), max(rtol, 1e-6), prove=False
            )
            yield from itertools.islice(((n, s) for n, s in warm_up if s.status == "running"), 100)
        counted = 0
        for state in descend(
            average,
            self.x,
            self.widths,
            lambda value: rtol * abs(value),
            prove=prove,
            time_left=lambda: run.time_left,
        ):
            run.nfev, counted = run.nfev + average.solved - counted, average.solved
            if np.isfinite(state.value):
                self.x, self.learned = state.x, average.size
            if state.status == "converged":
                self.widths = self.widths * float(np.clip(state.radius / 2, 0.2, 2))
            yield average.size, state
            run.check_time()


def l_shaped(
    problem: TwoStageProblem,
    *,
    rng: Seed = None,
    x0: Any = None,
    samples: int | str | None = None,
    sampling: str | None = None,
    rtol: float = 1e-7,
    groups: int | None = None,
    confidence: float = 0.95,
    time_limit: float | None = None,
    max_iter: int | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> Result:
    """Solve a two-stage linear program on all scenarios, or on a sample, by the L-shaped method.

    Parameters
    ----------
    samples : a count or "all". Left out, it is "all" where that is affordable.
    sampling : "plain", "antithetic", "lhs" or "sobol"; "lhs" by default, if the data allow it.
    rtol : the relative distance between the bounds on the scenarios' optimum at which to stop.
    groups : about how many cuts a pass yields. More mean fewer passes and a larger master.

    The other arguments are those of `stochlit.solve`. Each row of the history has the number of
    `scenarios`, and the `bound` on their optimum; so does `details`, for the last.

    Examples
    --------
    >>> import stochlit as sl
    >>> result = l_shaped(sl.problems.farmer())
    >>> result.x.round(3), round(result.fun, 3)
    (array([170.,  80., 250.]), -108390.0)
    """
    refuse_integers(problem, "l-shaped")
    n, sign, rtol = len(problem.c), problem.sign, as_between("rtol", rtol)
    start = None if x0 is None else as_vector("x0", x0, n)
    groups = None if groups is None else as_count("groups", groups)
    if samples is None:
        samples = (
            "all"
            if is_listable(problem)
            else int(np.clip(2**19 // sum(problem.W.shape), 200, 10_000))
        )
    run = Monitor(
        "l-shaped",
        n,
        time_limit=time_limit,
        max_iter=max_iter,
        progress=progress,
        callback=callback,
    )
    fields: dict[str, Any] = {}
    with open_pool(workers) as pool, run:
        rng = as_generator(rng)
        scenarios = scenarios_for(problem, samples, rng, sampling)
        total = len(scenarios[0]) if isinstance(scenarios, tuple) else scenarios.size
        passes = Decomposition(problem, start, PASSES * total, rng, pool, run).passes(
            scenarios, rtol, groups
        )
        for _, (size, state) in zip(run.iterations(), passes, strict=False):
            fields["details"] = {"scenarios": size, "bound": sign * state.lower}
            run.record(state.x + 0.0, sign * state.value, **fields["details"])
            if state.status == "converged" and samples == "all":
                certificate = exact_certificate(
                    run.fun, state.value - state.lower, size, confidence
                )
                fields |= {"fun_kind": "exact", "certificate": certificate}
            if state.status != "running":
                scope = f"{'all' if samples == 'all' else 'a sample of'} {size:,} scenarios"
                run.stop(state.status, MESSAGES[state.status].format(scope))
    return run.result(**fields)
