"""The three questions: solve, validate and evaluate."""

from contextlib import suppress
from typing import Any, cast

from stochlit.api.families import check_options, family_of
from stochlit.api.history import evaluate_on_rows, solve_from_history, validate_on_rows
from stochlit.api.policies import follow, is_multistage
from stochlit.core.checks import Array, as_choice
from stochlit.core.estimates import Estimate
from stochlit.core.family import Family
from stochlit.core.finish import finish, in_sense
from stochlit.core.history.evidence import evidence_for
from stochlit.core.labels.decisions import refitted
from stochlit.core.monitor import Monitor
from stochlit.core.results import Certificate, Result
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.core.run.settings import Callback, Run, Settings
from stochlit.core.run.workers import Workers, open_pool
from stochlit.core.sampling import Seed
from stochlit.multistage.judging.certificate import given_cost


def _vetted(family: Family, problem: Any, settings: dict[str, Any]) -> tuple[Array, str] | None:
    """The family's objection to a run, if it has one. Its time comes off the limit."""
    if family.vet is None:
        return None
    deadline, stuck = Run(time_limit=settings.get("time_limit")).deadline, None
    with suppress(OutOfTime), Deadline(deadline.left / 2).enforced():
        stuck = family.vet(problem, settings)
    if "time_limit" in settings:
        settings["time_limit"] = deadline.left
    return stuck


def evaluate(
    problem: Any,
    x: Any,
    *,
    data: Any = None,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    workers: Workers = 1,
    progress: bool | None = None,
    **options: Any,
) -> Estimate:
    """Estimate the true objective at x, which need not be feasible.

    Parameters
    ----------
    x : an array, a `Result`, a Series or a mapping by name. A CVaR's helper may be left out. For
        many stages, a `Policy` or its `Result`; a mere first decision is followed by the best
        policy that can be found.
    data : observed rows to judge on, in place of the problem's random data and in their form. They
        count as a sample, unless they come as `Scenarios`; a `History` can give them blocks.
    rng : a seed or a `numpy.random.Generator`.
    samples : the number of draws, or "all" for the exact expectation over a finite distribution.
        Left out, it is chosen to take about a second, and the result is exact where that is cheap.
    confidence : the level of the interval.
    workers : a number of threads, a `concurrent.futures.Executor` or a Dask client.
    progress : whether to show a progress bar; by default, long interactive work has one.
    options : `sampling` is "plain", "antithetic", "lhs" or "sobol". The last three may round the
        number of draws down.
    """
    function = family_of(problem).evaluate
    check_options(function, "evaluate", options)
    run = Run(rng=rng, samples=samples, confidence=confidence, workers=workers, progress=progress)
    if is_multistage(problem) and data is not None:
        with run.open():
            return given_cost(follow(problem, x, run), data, run).stated(problem.sign)
    if evidence := evidence_for(problem, data):
        if evidence.weights is None:
            return evaluate_on_rows(evidence, x, run, options)
        problem = evidence.problem.with_law(evidence.law())
        x = refitted(problem, x, samples=run.samples)
    with run.open():
        found = function(problem, problem.point(x, samples=run.samples), run, **options)
        return in_sense(problem, found)


def validate(
    problem: Any,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    workers: Workers = 1,
    progress: bool | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> Certificate:
    """Say how good the decision x is. An infeasible x has its violation in `psi`.

    The arguments are those of `evaluate`; `samples` is the total number of draws. If x came from
    a sample of your own, use another `rng` here. Under a `time_limit` in seconds, the certificate
    rests on fewer draws or says less, and its notes tell what is missing.
    """
    function = family_of(problem).validate
    check_options(function, "validate", options)
    common = Settings(samples=samples, confidence=confidence, workers=workers, progress=progress)
    with Run(**common | Settings(rng=rng, time_limit=time_limit)).open() as run:
        try:
            if evidence := evidence_for(problem):
                return validate_on_rows(evidence, x, run, options)
            found = function(problem, problem.point(x, samples=run.samples), run, **options)
            return in_sense(problem, found)
        except OutOfTime:
            note = "The time limit was reached before the objective was known."
            return Certificate(confidence=run.confidence, notes=(note,))


def solve(
    problem: Any,
    method: str = "auto",
    *,
    rng: Seed = None,
    x0: Any = None,
    samples: int | str | None = None,
    rtol: float | None = None,
    certify: bool = True,
    safe: bool = False,
    confidence: float = 0.95,
    time_limit: float | None = None,
    max_iter: int | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Find a decision, and certify it on fresh draws.

    Parameters
    ----------
    method : a method of the problem's class, or "auto".
    x0 : a starting point, for the methods that use one, in any form that `evaluate` takes. It need
        not be feasible.
    samples : the size of the sample to optimize over (the largest, for a method that grows it),
        or "all" for every scenario of a finite distribution. Left out, the method chooses: for a
        two-stage problem, "auto" lists the scenarios if it can, and otherwise grows a sample until
        the certified gap meets `rtol`.
    rtol : the relative accuracy to aim for. A two-stage problem's `constant` plays no part in it.
    certify : if False, there is no certificate, `fun` is the method's own value, and all rows of a
        `History` take part in the decision.
    safe : give the random inequalities of an `ExpectationProblem` a margin. `converged` then means
        that they all hold, at the stated `confidence`. Without it, one that binds holds on the
        sample, and is slightly broken about half of the time.
    time_limit, max_iter : limits in seconds and iterations. Ctrl-C also returns the best point.
    callback : called with each `Iteration`; it may return True to stop the run.
    options : the method's own keywords.

    `rng`, `confidence`, `workers` and `progress` are as in `evaluate`. The same `rng` gives the
    same result with any `workers`, unless the time limit is reached. A setting that has no effect
    on the chosen method gives a warning.
    """
    family = family_of(problem)
    given = {"rng": rng, "x0": x0, "samples": samples, "rtol": rtol, "time_limit": time_limit}
    given |= {"max_iter": max_iter, "progress": progress, "callback": callback, "safe": safe}
    settings = {name: value for name, value in given.items() if value is not None}
    settings |= {"certify": certify, "confidence": confidence, "_validate": family.validate}
    if evidence := evidence_for(problem):
        del settings["_validate"]
        return solve_from_history(evidence, solve, method, settings | {"workers": workers}, options)
    with open_pool(workers) as pool:
        if as_choice("method", method, dict.fromkeys(["auto", *family.methods])) == "auto":
            # The workers are then an offer, which a method may decline without a warning.
            method, workers = family.choose(problem, samples), pool
        check_options(function := family.methods[method], f"method {method!r}", options)
        if stuck := _vetted(family, problem, settings):
            with Monitor(method, problem, cast(Settings, settings | {"workers": pool})) as run:
                run.x, run.message = stuck
            return finish(run)
        return function(problem, workers=workers, **settings, **options)
