"""Gather what a report on a decision says."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from stochlit.api.families import family_of
from stochlit.api.information import evpi, vss
from stochlit.api.outcomes import compare
from stochlit.api.policies import is_multistage
from stochlit.api.questions import evaluate, validate
from stochlit.api.tradeoff import fair_outcomes
from stochlit.core.checks import describe
from stochlit.core.errors import InputError, SolverError, warn
from stochlit.core.estimates import Estimate
from stochlit.core.history.evidence import evidence_for
from stochlit.core.results import Result
from stochlit.core.run.workers import Workers
from stochlit.core.sampling import Seed, streams
from stochlit.formats.atomic_write import as_file, write_all
from stochlit.formats.report_page import Findings, page


def _attempt(estimate: Callable[[], Estimate]) -> Estimate | str:
    """An estimate, or why there is none. The rest of the report stands without it."""
    try:
        return estimate()
    except (InputError, SolverError) as error:
        return str(error)


def _risk(problem: Any) -> tuple[float, float] | None:
    if hasattr(problem, "neutral"):
        return float(problem.c[-1]), 1 - problem.share
    tail = problem.objective.parts[0].tail if problem.family == "expectation" else None
    return (tail.weight, 1 - tail.share) if tail else None


def _belongs(problem: Any, result: Result, rng: Seed, workers: Workers) -> bool:
    """Whether a result's certificate can be about this problem, as far as its objective shows."""
    evidence, mark = evidence_for(problem), result.details.get("history", {})
    if mark.get("fingerprint") != (evidence.fingerprint if evidence else None):
        return False
    then = result.certificate.estimate if result.certificate else None
    if then is None or not np.isfinite(then.value):
        return True
    now = evaluate(problem, result, rng=rng, workers=workers)
    # On one history, both come from the same rows.
    noise = 0.0 if evidence and evidence.is_whole else 6 * (now.stderr + then.stderr)
    return abs(now.value - then.value) <= noise + 1e-5 * abs(then.value) + 1e-9


def _certified_anew(problem: Any, result: Result, rng: Seed, workers: Workers) -> Result:
    warn("result does not belong to this problem, so the report certifies its decision anew")
    certificate = validate(problem, result, rng=rng, workers=workers)
    return replace(
        result,
        x=problem.point(result),
        names=problem.names,
        fun=certificate.estimate.value if certificate.estimate else np.nan,
        fun_kind="exact" if certificate.exact else "fresh",
        certificate=certificate,
    )


def write_report(
    problem: Any,
    result: Result,
    path: str | os.PathLike[str],
    *,
    current: Any = None,
    title: str = "A decision under uncertainty",
    rng: Seed = None,
    workers: Workers = 1,
) -> Path:
    """Write one HTML page on a result, for a reader who does not know the model.

    It has the decision, the certificate in plain words, the objective's distribution and, for a
    two-stage problem, EVPI and VSS. `current` is another decision, to compare with. The page needs
    no other file and no network. If writing fails, an old file stays whole.
    """
    family = family_of(problem)
    if is_multistage(problem):
        raise InputError("there is no report for many stages; `simulate` has the paths and a chart")
    if not isinstance(result, Result):
        raise InputError(f"result must come from solve or load, got {describe(result)}")
    file, seeds, found = as_file(path), streams(rng, 5), Findings(str(title), result)
    found.maximize = getattr(problem, "maximize", True)
    found.is_probability = problem.family == "probability" and not hasattr(problem, "level")
    if np.isfinite(result.x).all():
        if not _belongs(problem, result, seeds[4], workers):
            found.result = result = _certified_anew(problem, result, seeds[4], workers)
            found.recertified = True
        found.risk, found.decisions = _risk(problem), getattr(problem, "decisions", None)
        plans = [result] if current is None else [result, current]
        level = result.certificate.confidence if result.certificate else 0.95
        common: dict[str, Any] = {"confidence": level, "workers": workers}
        if current is not None:
            found.current = problem.point(current, "current")
            whole = getattr(problem, "integrality", None)
            found.breach = problem.region.violation(found.current, whole)
            found.constrained = family.simulator(problem, found.current).constrained
            found.change = _attempt(partial(compare, problem, *plans, rng=seeds[1], **common))
        found.outcomes = fair_outcomes(problem, plans, seeds[0], workers=workers)
        if problem.family == "twostage":
            plain = getattr(problem, "neutral", problem)  # both values are about the mean
            found.evpi = _attempt(partial(evpi, plain, result, rng=seeds[2], **common))
            found.vss = _attempt(partial(vss, plain, result, rng=seeds[3], **common))
    write_all({file: page(found)})
    return file
