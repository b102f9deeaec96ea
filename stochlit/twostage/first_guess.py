"""A plan from a few draws: a start for a search, or what a run that is cut short can offer."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.monitor import Monitor
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.linear.integers import LAST_SECONDS
from stochlit.twostage.effort import nonzeros_each
from stochlit.twostage.forms import extensive_program, first_stage
from stochlit.twostage.problem import TwoStageProblem


def first_guess(problem: TwoStageProblem, trial: Array) -> Array:
    """The extensive form's solution for a few draws, or failing that, the point nearest zero."""
    program = extensive_program(problem, trial[: max(1, min(16, 3000 // nonzeros_each(problem)))])
    with suppress(OutOfTime):
        program.solve(long=True)
    x = first_stage(problem, program.x) if program.has_point else np.zeros(len(problem.c))
    return np.asarray(np.clip(x, problem.region.low, problem.region.high))


@contextmanager
def never_empty_handed(run: Monitor) -> Iterator[None]:
    """If a limit or Ctrl-C ends the block before the run has a point, give it a first guess."""
    try:
        yield
    except (OutOfTime, KeyboardInterrupt):
        problem = run.problem
        if np.isnan(run.x).any():
            with suppress(OutOfTime, SolverError), Deadline(LAST_SECONDS).enforced():
                x = first_guess(problem, problem.distribution.draw(run.rng, 16))
                if not problem.region.violation(x, problem.integrality):
                    run.x, run.caveat = x, " x is only a first guess, made from a few draws."
        raise
