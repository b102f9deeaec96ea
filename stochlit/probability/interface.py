"""The method of `ProbabilityProblem` and `ChanceProblem`."""

from stochlit.core.family import Family
from stochlit.probability.columns.method import columns
from stochlit.probability.evaluation import evaluate
from stochlit.probability.validation import validate

FAMILY = Family(
    methods={"columns": columns},
    choose=lambda problem, samples: "columns",
    evaluate=evaluate,
    validate=validate,
)
