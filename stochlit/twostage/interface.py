"""The methods of `TwoStageProblem`, and the choice among them."""

from stochlit.core.family import Family
from stochlit.core.sampling import Sample
from stochlit.twostage.certificate.history import judge
from stochlit.twostage.certificate.objective import evaluate
from stochlit.twostage.certificate.validation import validate
from stochlit.twostage.chance.certificate import settle
from stochlit.twostage.chance.method import chance
from stochlit.twostage.effort import is_listable, is_small
from stochlit.twostage.extensive import extensive
from stochlit.twostage.generalized import generalized
from stochlit.twostage.integer.methods import branch_and_cut, hedging, integer
from stochlit.twostage.integer.search import decomposition_for, integer_size
from stochlit.twostage.lshaped.method import l_shaped
from stochlit.twostage.oracle.decisions import TwoStageSimulator
from stochlit.twostage.problem import TwoStageProblem
from stochlit.twostage.sequential.method import sequential
from stochlit.twostage.simulation import simulation


def _choose(problem: TwoStageProblem, samples: int | str | None) -> str:
    if problem.chance:
        return "chance"
    if problem.is_integer:
        if samples is None and integer_size(problem) != "all":
            return "sequential"
        count = Sample(problem.distribution, samples or "all").size
        return "integer" if decomposition_for(problem, count) else "extensive"
    if samples in (None, "all") and is_small(problem):
        return "extensive"
    return "l-shaped" if samples is not None or is_listable(problem) else "sequential"


FAMILY = Family(
    methods={
        "l-shaped": l_shaped,
        "sequential": sequential,
        "extensive": extensive,
        "integer": integer,
        "branch-and-cut": branch_and_cut,
        "hedging": hedging,
        "simulation": simulation,
        "generalized": generalized,
        "chance": chance,
    },
    choose=_choose,
    evaluate=evaluate,
    validate=validate,
    simulator=TwoStageSimulator,
    judge=judge,
    settle=settle,
)
