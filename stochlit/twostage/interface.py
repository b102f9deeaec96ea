"""The methods of `TwoStageProblem`, and the choice among them."""

from stochlit.core.family import Family
from stochlit.twostage.evaluation import evaluate, validate
from stochlit.twostage.problem import TwoStageProblem


def _choose(problem: TwoStageProblem, samples: int | str | None) -> str:
    # `simulation` needs complete recourse, which cannot be read off the data.
    return "extensive"


FAMILY = Family(
    methods={
        "extensive": "stochlit.twostage.extensive:extensive",
        "simulation": "stochlit.twostage.simulation:simulation",
        "generalized": "stochlit.twostage.generalized:generalized",
    },
    choose=_choose,
    evaluate=evaluate,
    validate=validate,
)
