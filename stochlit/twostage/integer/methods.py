"""The methods for integer variables, on all scenarios or on a sample."""

from collections.abc import Callable
from functools import partial
from typing import Any, Unpack

import numpy as np

from stochlit.core.errors import InputError
from stochlit.core.monitor import Claim, Monitor
from stochlit.core.results import Result
from stochlit.core.run.settings import Settings
from stochlit.twostage.certificate.validation import validate
from stochlit.twostage.diagnosis.review import finish_two_stage
from stochlit.twostage.diagnosis.wording import listing
from stochlit.twostage.first_guess import never_empty_handed
from stochlit.twostage.forms import draw_scenarios
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.pricing import Pricing
from stochlit.twostage.integer.relaxation import has_whole_links, linking
from stochlit.twostage.integer.search import follow, integer_size, narrow
from stochlit.twostage.lshaped.warm_up import MESSAGES
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["branch_and_cut", "hedging", "integer"]


def integer(
    problem: TwoStageProblem, *, sampling: str | None = None, **settings: Unpack[Settings]
) -> Result:
    """Solve by `branch_and_cut` or `hedging`, and let HiGHS close any gap that they leave.

    `rtol` (10⁻⁷) is the relative distance between the bounds at which to stop. Each row of the
    history names the `search` that made it, and has the `bound` on the scenarios' optimum. A row's
    `fun` is a cost that its x can achieve; it is NaN until a plan has been priced. `samples` and
    `sampling` are as for `l_shaped`.

    Examples
    --------
    >>> import stochlit as sl
    >>> demand = sl.Scenarios([80, 100, 140], [0.25, 0.5, 0.25])
    >>> crates = sl.TwoStageProblem(
    ...     c=[30], q=[-3], W=[[1], [1]], T=[[-30], [0]], h=[0, demand], sense="<=", integrality=1
    ... )
    >>> result = integer(crates)
    >>> result.x, round(result.fun, 6)
    (array([4.]), -180.0)
    """
    return _solve("integer", narrow, 1e-7, problem, sampling, settings)


def branch_and_cut(
    problem: TwoStageProblem, *, sampling: str | None = None, **settings: Unpack[Settings]
) -> Result:
    """Branch on x in one tree, with cuts from the relaxed second stage.

    If the second stage has integers, every entry of x that it sees must be an integer too. The
    arguments are those of `integer`.
    """
    if not has_whole_links(problem):
        loose = np.flatnonzero(linking(problem) & ~problem.integrality)
        names = listing([problem.names[j] if problem.names else f"x[{j}]" for j in loose])
        raise InputError(
            f'method "branch-and-cut" needs all that an integer second stage sees of x to be '
            f'integer, which {names} is not; use "integer" or "hedging"'
        )
    return _solve(
        "branch-and-cut", partial(follow, name="branch-and-cut"), 1e-7, problem, sampling, settings
    )


def hedging(
    problem: TwoStageProblem, *, sampling: str | None = None, **settings: Unpack[Settings]
) -> Result:
    """Progressive hedging, with the Lagrangian bound.

    With integers, that bound may stay short of the optimum. The run is then `stalled`, unless the
    gap is within `rtol` (0.001). The other arguments are those of `integer`.
    """
    return _solve("hedging", partial(follow, name="hedging"), 1e-3, problem, sampling, settings)


def _solve(
    name: str,
    search: Callable[[Bracket], None],
    usual_rtol: float,
    problem: TwoStageProblem,
    sampling: str | None,
    settings: Settings,
) -> Result:
    # With all scenarios, the search's own bounds make the certificate, and it can use more time.
    usual = integer_size(problem)
    share = 0.95 if isinstance(settings.get("samples") or usual, str) else None
    with Monitor(name, problem, settings, share) as run, never_empty_handed(run):
        problem, rtol = run.drop_constant(), run.setting("rtol", usual_rtol)
        samples, steps = run.samples or usual, run.iterations()
        draws, weights = draw_scenarios(problem, samples, run.rng, sampling)
        run.drawn, run.listed = [draws], samples == "all"

        def record(**figures: Any) -> None:
            _hand_over(run, bracket)
            if not np.isnan(run.x).any():
                run.record(run.x, run.fun, bound=run.details["bound"], **figures)
                if not bracket.closed:
                    next(steps)

        bracket = Bracket(
            problem, draws, weights, lambda value: rtol * abs(value), run.pool, record
        )
        if (x0 := run.start()) is not None:
            bracket.suggest(x0)
        next(steps)
        try:
            if bracket.guess is not None:
                Pricing(bracket).try_plan(bracket.guess)
            if not bracket.closed:
                search(bracket)
            if bracket.x is not None and not (bracket.knows_cost or bracket.unbounded):
                Pricing(bracket).try_plan(bracket.x)
        finally:
            _hand_over(run, bracket)
            if run.listed and run.bound is not None:
                run.certify_with(partial(validate, gap=False), run.x)
        run.stop(
            *_verdict(bracket, f"{'all' if run.listed else 'a sample of'} {len(draws):,} scenarios")
        )
    return finish_two_stage(run, partial(_METHODS[name], sampling=sampling))


_METHODS: dict[str, Callable[..., Result]] = {
    "integer": integer,
    "branch-and-cut": branch_and_cut,
    "hedging": hedging,
}


def _hand_over(run: Monitor, bracket: Bracket) -> None:
    """Tell the run what the bracket holds."""
    sign, gap, count = bracket.problem.sign, bracket.value - bracket.lower, len(bracket.draws)
    run.nfev, run.claim, run.caveat = bracket.solved, None, ""
    run.details = {"scenarios": count, "bound": sign * bracket.lower + run.offset}
    if bracket.unbounded or bracket.lower == np.inf:
        run.x, run.fun = np.full_like(run.x, np.nan), np.nan
    elif bracket.x is not None:
        run.x, run.fun = bracket.x, sign * bracket.value
        run.bound = sign * bracket.lower if run.listed else None
        if run.listed and bracket.knows_cost:
            run.claim = Claim(gap if gap < np.inf else None, count)
        elif not (run.listed or bracket.closed) and gap < np.inf:
            run.caveat = f" Within its sample, the gap is {gap:.3g}."
    else:
        run.x = run.x if bracket.guess is None else bracket.guess


def _verdict(bracket: Bracket, scope: str) -> tuple[str, str]:
    if bracket.closed:
        status = "infeasible" if bracket.lower == np.inf else "converged"
        status = "unbounded" if bracket.unbounded else status
        return status, MESSAGES[status].format(scope)
    advice = 'Method "integer" goes on with the extensive form, where that is not too large.'
    if bracket.lower == -np.inf:
        return "stalled", f"No bound was found on {scope}; a relaxation may be unbounded. {advice}"
    if bracket.x is None:
        return "stalled", f"No plan was found that suits {scope}. {advice}"
    return (
        "stalled",
        f"The bounds stay {bracket.value - bracket.lower:.3g} apart on {scope}. {advice}",
    )
