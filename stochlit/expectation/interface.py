"""The methods of `ExpectationProblem`, and the choice among them."""

from typing import Any

from stochlit.core.checks import as_choice
from stochlit.core.family import Family
from stochlit.core.results import Certificate
from stochlit.core.run.settings import Run
from stochlit.expectation.active_set import active_set
from stochlit.expectation.certificate.equalities import validate_equalities
from stochlit.expectation.certificate.inequalities import validate
from stochlit.expectation.certificate.objective import evaluate
from stochlit.expectation.consistent.method import consistent
from stochlit.expectation.generalized import generalized
from stochlit.expectation.penalty.method import penalty
from stochlit.expectation.problem import ExpectationProblem
from stochlit.expectation.sqp import sqp


def _choose(problem: ExpectationProblem, samples: int | str | None) -> str:
    if problem.equality.size:
        return "sqp"
    return "active-set" if problem.tails else "consistent"


def _validate(
    problem: ExpectationProblem, x: Any, run: Run, *, interval: str = "auto"
) -> Certificate:
    if problem.equality.size:
        as_choice("interval, with `equality`,", interval, ["auto"])
        return validate_equalities(problem, x, run)
    return validate(problem, x, run, interval)


FAMILY = Family(
    methods={
        "consistent": consistent,
        "active-set": active_set,
        "penalty": penalty,
        "sqp": sqp,
        "generalized": generalized,
    },
    choose=_choose,
    evaluate=evaluate,
    validate=_validate,
)
