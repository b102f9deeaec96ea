"""What becomes of a two-stage run that ends without a solution."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from stochlit.core.errors import SolverError
from stochlit.core.finish import finish
from stochlit.core.monitor import Monitor
from stochlit.core.rays import DOUBT, may_be_noise
from stochlit.core.results import Result
from stochlit.core.run.deadline import OutOfTime
from stochlit.twostage.certificate.objective import evaluate
from stochlit.twostage.diagnosis.infeasible import explain
from stochlit.twostage.diagnosis.recession import recession
from stochlit.twostage.effort import SAMPLED_NONZEROS, natural_scales, nonzeros_each
from stochlit.twostage.forms import draw_scenarios, extensive_program


def finish_two_stage(run: Monitor, method: Callable[..., Result]) -> Result:
    """`finish`, once "infeasible" is explained and "unbounded" confirmed."""
    if run.status == "infeasible":  # the verdict stands if its reason cannot be had
        with run.stoppable(), suppress(OutOfTime, SolverError), run.part().open():
            explain(run, method)
    elif run.status == "unbounded":
        with run.stoppable(), run.part().open():
            _confirm_ray(run)
            run.caveat += run.problem._if_unbounded
    return finish(run)


def _confirm_ray(run: Monitor) -> None:
    """Find a ray on which the cost falls, and price it on fresh draws: a sample can mislead."""
    problem, law = run.problem, run.problem.distribution
    most = max(4 * SAMPLED_NONZEROS // nonzeros_each(problem), 20)
    if run.listed and (law.count or 0) > most:
        return  # it was proved on all scenarios
    if (law.count or np.inf) <= most:
        draws, weights = draw_scenarios(problem, "all", 0)
    else:
        draws = (run.drawn or [law.draw(run.rng, min(most, 4096))])[0]
        draws, weights = draws[run.rng.permutation(len(draws))[:most]], None
    far = recession(problem, natural_scales(problem, draws)[1])
    program = extensive_program(far, draws, weights)
    if program.solve() == "unbounded":  # so is one draw's second stage
        return
    with run.part(rng=run.rng, progress=False).open() as part:
        slope = evaluate(far, program.x[: len(problem.c)], part)
    if may_be_noise(slope, problem.sign):
        run.x, run.fun = np.full_like(run.x, np.nan), np.nan
        run.stop("stalled", f"{run.message} {DOUBT}")
