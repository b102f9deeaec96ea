"""The method of `ProbabilityProblem` and `ChanceProblem`."""

from stochlit.core.family import Family
from stochlit.probability.evaluation import evaluate
from stochlit.probability.validation import validate

FAMILY = Family(
    methods={"columns": "stochlit.probability.columns:columns"},
    choose=lambda problem, samples: "columns",
    evaluate=evaluate,
    validate=validate,
)
