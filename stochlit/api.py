# Generated from book/foundations/results.ipynb; edit that, not this.
"""The three questions: solve, validate and evaluate."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from stochlit.core.checks import as_between, as_choice, as_count
from stochlit.core.estimates import Estimate
from stochlit.core.family import family_of, keywords_for
from stochlit.core.monitor import Callback, deadline
from stochlit.core.results import Certificate, Result
from stochlit.core.sampling import Seed, streams
from stochlit.core.workers import Workers, open_pool

__all__ = ["evaluate", "solve", "validate"]


def evaluate(
    problem: Any,
    x: Any,
    *,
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
    common = _settings(rng, samples, confidence, workers, progress)
    return function(problem, x, **keywords_for(function, "evaluate", common, options))


def validate(
    problem: Any,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    workers: Workers = 1,
    progress: bool | None = None,
    **options: Any,
) -> Certificate:
    """Say how good the decision x is. An infeasible x has its violation in `psi`.

    The arguments are those of `evaluate`; `samples` is the total number of draws. If x came from
    a sample of your own, use another `rng` here.
    """
    function = family_of(problem).validate
    common = _settings(rng, samples, confidence, workers, progress)
    return function(problem, x, **keywords_for(function, "validate", common, options))


def _settings(
    rng: Seed, samples: int | str | None, confidence: float, workers: Workers, progress: bool | None
) -> dict[str, Any]:
    """Check the arguments that all three functions have."""
    if isinstance(samples, str):
        as_choice("samples, unless a count,", samples, ["all"])
    elif samples is not None:
        samples = as_count("samples", samples)
    level = as_between("confidence", confidence, 0, 1)
    return {
        "rng": rng,
        "samples": samples,
        "confidence": level,
        "workers": workers,
        "progress": progress,
    }


SEARCH_SHARE = 0.8


def _certified(problem: Any, result: Result, settings: dict[str, Any]) -> Result:
    """The result with a certificate from fresh draws, and with `fun` taken from it."""
    function = family_of(problem).validate
    try:
        certificate = function(
            problem, result.x, **keywords_for(function, "validate", settings, {})
        )
    except KeyboardInterrupt:
        return replace(result, status="interrupted", message="Interrupted while certifying.")
    if certificate.estimate is None:
        return replace(result, certificate=certificate)
    kind = "exact" if certificate.exact else "fresh"
    return replace(result, certificate=certificate, fun=certificate.estimate.value, fun_kind=kind)


def solve(
    problem: Any,
    method: str = "auto",
    *,
    rng: Seed = None,
    x0: Any = None,
    samples: int | str | None = None,
    rtol: float | None = None,
    certify: bool = True,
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
    x0 : a starting point, for the methods that use one. It need not be feasible.
    samples : the size of the sample to optimize over (the largest, for a method that grows it),
        or "all" for every scenario of a finite distribution. Left out, the method chooses: for a
        two-stage problem, "auto" lists the scenarios if it can, and otherwise grows a sample until
        the certified gap meets `rtol`.
    rtol : the relative accuracy to aim for.
    certify : if False, there is no certificate and `fun` is the method's own value.
    time_limit, max_iter : limits in seconds and iterations. Ctrl-C also returns the best point.
    callback : called with each `Iteration`; it may return True to stop the run.
    options : the method's own keywords.

    `rng`, `confidence`, `workers` and `progress` are as in `evaluate`. The same `rng` gives the
    same result with any `workers`, unless the time limit is reached.
    """
    family, end = family_of(problem), deadline(time_limit)
    searching, certifying = streams(rng, 2)
    common = _settings(searching, samples, confidence, workers, progress)
    if as_choice("method", method, dict.fromkeys(["auto", *family.methods])) == "auto":
        method = family.choose(problem, common["samples"])
    function = family.method(method)
    rtol = None if rtol is None else as_between("rtol", rtol)
    common |= {"x0": x0, "rtol": rtol, "max_iter": max_iter, "callback": callback}
    common |= {"certify": certify, "time_limit": time_limit}
    with open_pool(workers) as pool:
        common["workers"] = pool
        keywords = keywords_for(function, f"method {method!r}", common, options)
        if certify and "time_limit" in keywords and "certify" not in keywords:
            keywords["time_limit"] *= SEARCH_SHARE
        try:
            result = function(problem, **keywords)
        except KeyboardInterrupt:  # while the method was setting up
            nothing = np.full(problem.region.size, np.nan)
            result = Result(
                x=nothing,
                fun=np.nan,
                status="interrupted",
                message="Interrupted by Ctrl-C.",
                method=method,
            )
        has_point = np.isfinite(result.x).all() and result.status != "interrupted"
        if certify and has_point and result.certificate is None:
            left = None if time_limit is None else max(end - time.monotonic(), 0.0)
            settings = _settings(certifying, None, confidence, pool, progress)
            result = _certified(problem, result, settings | {"time_limit": left})
    certificate = result.certificate if certify else None
    return replace(result, certificate=certificate, names=getattr(problem, "names", None))
