"""The methods of `TwoStageProblem`, and the choice among them."""

from stochlit.core.family import Family
from stochlit.twostage.evaluation import evaluate, validate
from stochlit.twostage.extensive import extensive
from stochlit.twostage.problem import TwoStageProblem
from stochlit.twostage.simulation import simulation


def _choose(problem: TwoStageProblem, samples: int | str | None) -> str:
    # `simulation` needs complete recourse, which cannot be read off the data.
    return "extensive"


FAMILY = Family(
    methods={
        "extensive": extensive,
        "simulation": simulation,
    },
    choose=_choose,
    evaluate=evaluate,
    validate=validate,
)
