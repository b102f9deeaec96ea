"""What `stochlit info` says about a problem."""

import math
from itertools import groupby
from typing import Any

from stochlit.api import family_of
from stochlit.core.report import as_text
from stochlit.multistage.problem import MultistageProblem
from stochlit.twostage.problem import TwoStageProblem


def _scenarios(count: int | None) -> int | str | None:
    """Past 2^53 a JSON reader would round the count, or fail on it."""
    if count is None or count < 2**53:
        return count
    exponent, fraction = divmod(math.log10(count), 1)
    digits, _, carry = f"{10**fraction:.4e}".partition("e")
    return f"{digits}e+{int(exponent) + int(carry)}"


def _two_stage_facts(problem: TwoStageProblem) -> dict[str, Any]:
    return {
        "objective": "maximize" if problem.maximize else "minimize",
        "integer_variables": int(problem.integrality.sum()),
        "second_stage_variables": problem.W.shape[1],
        "second_stage_rows": problem.W.shape[0],
        "second_stage_integer_variables": int(problem.y_integrality.sum()),
        "random_entries": len(problem.entries),
        "random_data": [name for name, placed in problem.placed.items() if placed],
        "scenarios": _scenarios(problem.distribution.count),
    }


def _multistage_facts(problem: MultistageProblem) -> dict[str, Any]:
    periods = problem._periods
    return {
        "objective": "maximize" if problem.maximize else "minimize",
        "integer_variables": int(problem.integrality.sum()),
        "stages": len(periods),
        "stage_variables": [len(period.c) for period in periods],
        "stage_rows": [len(period.h) for period in periods],
        "stage_integer_variables": [int(period.integrality.sum()) for period in periods],
        "stage_states": [len(period.outgoing) for period in periods],
        "stage_regimes": [len(period.kinds) for period in periods],
        "random_entries": sum(len(period.entries) for period in periods),
        "random_data": [name for name in "cWTh" if any(p.placed[name] for p in periods)],
        "scenarios": _scenarios(problem.distribution.count),
    }


def facts_of(problem: Any) -> dict[str, Any]:
    rows, variables = problem.region.A.shape
    facts = {"problem": type(problem).__name__, "variables": variables, "linear_rows": rows}
    if isinstance(problem, TwoStageProblem):
        facts |= _two_stage_facts(problem)
    elif isinstance(problem, MultistageProblem):
        facts |= _multistage_facts(problem)
    elif problem.family == "expectation":
        facts |= {"inequalities": problem.inequality.size, "equalities": problem.equality.size}
    return facts | {"methods": list(dict.fromkeys(["auto", *family_of(problem).methods]))}


def _text(value: Any) -> str:
    if isinstance(value, list):
        runs = [(item, len(list(run))) for item, run in groupby(value)]
        words = (f"{item} ({n} times)" if n > 3 else ", ".join([str(item)] * n) for item, n in runs)
        return ", ".join(words) or "none"
    if value is None:
        return "not a finite list"
    return f"{value:,}" if isinstance(value, int) else str(value)


def facts_text(facts: dict[str, Any]) -> str:
    return as_text([(name.replace("_", " "), _text(value)) for name, value in facts.items()])
