"""The methods of `ExpectationProblem`, and the choice among them."""

from typing import Any

from stochlit.core.checks import as_choice
from stochlit.core.family import Family
from stochlit.core.results import Certificate
from stochlit.core.sampling import Seed
from stochlit.core.workers import Workers
from stochlit.expectation.equalities import validate_equalities
from stochlit.expectation.evaluation import evaluate
from stochlit.expectation.problem import ExpectationProblem
from stochlit.expectation.validation import validate


def _choose(problem: ExpectationProblem, samples: int | str | None) -> str:
    if problem.equality.size:
        return "sqp"
    return "active-set" if problem.tails else "consistent"


def _validate(
    problem: ExpectationProblem,
    x: Any,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    confidence: float = 0.95,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    interval: str = "auto",
) -> Certificate:
    common: dict[str, Any] = {"rng": rng, "samples": samples, "confidence": confidence}
    common |= {"time_limit": time_limit, "workers": workers, "progress": progress}
    if problem.equality.size:
        as_choice("interval, with `equality`,", interval, ["auto"])
        return validate_equalities(problem, x, **common)
    return validate(problem, x, interval=interval, **common)


FAMILY = Family(
    methods={
        "consistent": "stochlit.expectation.consistent:consistent",
        "active-set": "stochlit.expectation.active_set:active_set",
        "penalty": "stochlit.expectation.penalty:penalty",
        "sqp": "stochlit.expectation.sqp:sqp",
        "generalized": "stochlit.expectation.generalized:generalized",
    },
    choose=_choose,
    evaluate=evaluate,
    validate=_validate,
)
