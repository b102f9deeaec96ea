"""The method that solves the extensive form in one piece."""

from functools import partial
from typing import Unpack

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.monitor import Claim, Monitor
from stochlit.core.results import Result
from stochlit.core.run.settings import Settings
from stochlit.linear.highs import MANY
from stochlit.twostage.diagnosis.review import finish_two_stage
from stochlit.twostage.effort import extensive_size
from stochlit.twostage.first_guess import never_empty_handed
from stochlit.twostage.forms import draw_scenarios, extensive_program, first_stage
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["extensive"]


def extensive(
    problem: TwoStageProblem,
    *,
    sampling: str | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Solve the extensive form with HiGHS, on all scenarios or on a sample.

    Without `samples`, it takes all scenarios if they are at most 100 or make at most 500,000
    nonzeros, and otherwise a sample.

    `rtol` (10⁻⁷) is the relative gap at which a mixed-integer solve stops. `nit` counts simplex
    iterations, and `max_iter` limits those or, with integers, the nodes. The history, which the
    callback sees, has each better integer point, or else the solution.
    """
    with Monitor("extensive", problem, settings) as run, never_empty_handed(run):
        problem = run.drop_constant()
        samples = extensive_size(problem, run.samples)
        draws, weights = draw_scenarios(problem, samples, run.rng, sampling)
        run.drawn, run.listed = [draws], samples == "all"
        limit = "mip_max_nodes" if problem.is_integer else "simplex_iteration_limit"
        options = {"mip_rel_gap": run.setting("rtol", 1e-7), limit: run.setting("max_iter", MANY)}
        sign, run.nfev = problem.sign, len(draws)
        program = extensive_program(problem, draws, weights, **options)

        def record(solution: Array, value: float) -> None:
            run.record(first_stage(problem, solution), sign * value)

        try:
            outcome = program.solve(long=True, watcher=record)
        finally:  # a run that is cut short keeps its best point
            run.nit = program.pivots
            if program.has_point:
                run.x, run.fun = first_stage(problem, program.x), sign * program.value
                run.bound = sign * program.bound if run.listed else None
                if not run.listed and 1e-6 * abs(run.fun) < program.value - program.bound < np.inf:
                    run.caveat = (
                        f" Within its sample, the gap is {program.value - program.bound:.3g}."
                    )
        if outcome == "unbounded":
            run.x, run.fun = np.full_like(run.x, np.nan), np.nan
        elif program.has_point and not run.history:
            with run.stoppable():  # it is too late for the callback to stop anything
                record(program.x, program.value)
        if outcome == "optimal" and run.listed:
            run.claim = Claim(max(program.value - program.bound, 0.0), len(draws))
        scope = "all" if run.listed else "a sample of"
        message = f"HiGHS's status is {outcome!r} on {scope} {len(draws):,} scenarios."
        if run.samples is None and not run.listed and (problem.distribution.count or MANY) < 1e5:
            message += f' There are {problem.distribution.count:,}; samples="all" takes them all.'
        run.stop("converged" if outcome == "optimal" else outcome, message)
    return finish_two_stage(run, partial(extensive, sampling=sampling))
