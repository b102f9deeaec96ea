"""The methods of `TwoStageProblem`, and the choice among them."""

from stochlit.core.family import Family
from stochlit.twostage.certificate import validate
from stochlit.twostage.evaluation import evaluate
from stochlit.twostage.extensive import is_small
from stochlit.twostage.lshaped import is_integer, is_listable
from stochlit.twostage.problem import TwoStageProblem


def _choose(problem: TwoStageProblem, samples: int | str | None) -> str:
    if is_integer(problem) or (samples in (None, "all") and is_small(problem)):
        return "extensive"
    return "l-shaped" if samples is not None or is_listable(problem) else "sequential"


FAMILY = Family(
    methods={
        "l-shaped": "stochlit.twostage.lshaped:l_shaped",
        "sequential": "stochlit.twostage.sequential:sequential",
        "extensive": "stochlit.twostage.extensive:extensive",
        "simulation": "stochlit.twostage.simulation:simulation",
        "generalized": "stochlit.twostage.generalized:generalized",
    },
    choose=_choose,
    evaluate=evaluate,
    validate=validate,
)
