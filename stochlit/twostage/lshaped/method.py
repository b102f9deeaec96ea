# Generated from book/practice/decomposition.ipynb; edit that, not this.
"""The L-shaped method: the sample average problem, solved by decomposition."""

from typing import Unpack

from stochlit.core.checks import as_count
from stochlit.core.finish import finish
from stochlit.core.monitor import Claim, Monitor
from stochlit.core.results import Result
from stochlit.core.run.settings import Settings
from stochlit.twostage.effort import PASSES, decomposed_size
from stochlit.twostage.lshaped.warm_up import MESSAGES, Decomposition, scenarios_for
from stochlit.twostage.problem import TwoStageProblem
from stochlit.twostage.requirements import refuse_integers

__all__ = ["l_shaped"]


def l_shaped(
    problem: TwoStageProblem,
    *,
    sampling: str | None = None,
    groups: int | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Solve a two-stage linear program on all scenarios, or on a sample, by the L-shaped method.

    Parameters
    ----------
    samples : a count or "all". Left out, it is "all" where that is affordable.
    sampling : "plain", "antithetic", "lhs" or "sobol"; "lhs" by default, if the data allow it.
    rtol : the relative distance between the bounds on the scenarios' optimum at which to stop
        (10⁻⁷).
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
    groups = None if groups is None else as_count("groups", groups)
    with Monitor("l-shaped", problem, settings) as run:
        samples, sign = run.samples or decomposed_size(problem), problem.sign
        scenarios = scenarios_for(problem, samples, run.rng, sampling)
        count = len(scenarios[0]) if isinstance(scenarios, tuple) else scenarios.size
        work = Decomposition(problem, PASSES * count, run)
        passes = work.passes(scenarios, run.setting("rtol", 1e-7), groups)
        for _, (size, state) in zip(run.iterations(), passes, strict=False):
            run.details = {"scenarios": size, "bound": sign * state.lower}
            run.record(state.x + 0.0, sign * state.value, **run.details)
            if state.status == "converged" and samples == "all":
                run.claim = Claim(state.value - state.lower, size)
            if state.status != "running":
                scope = f"{'all' if samples == 'all' else 'a sample of'} {size:,} scenarios"
                run.stop(state.status, MESSAGES[state.status].format(scope))
    return finish(run)
