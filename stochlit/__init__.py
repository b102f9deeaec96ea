"""Sampling methods for stochastic programming, with a certificate for every answer."""

from stochlit import problems
from stochlit.api import (
    compare,
    evaluate,
    evpi,
    frontier,
    simulate,
    solve,
    validate,
    vss,
    write_report,
)
from stochlit.core.chance.statement import Chance
from stochlit.core.errors import InputError, SolverError
from stochlit.core.estimates import Estimate
from stochlit.core.history.rows import History
from stochlit.core.outcomes.frontier import Frontier
from stochlit.core.outcomes.table import Outcomes
from stochlit.core.random_data.vectors import Scenarios
from stochlit.core.results import Certificate, Result
from stochlit.expectation import (
    CVaR,
    Deterministic,
    ExpectationProblem,
    Maximum,
    buffered_failure,
    check_gradients,
)
from stochlit.formats.saved import load
from stochlit.formats.smps import read_smps, write_smps
from stochlit.multistage.judging.paths import Paths
from stochlit.multistage.policy.policy import Policy
from stochlit.multistage.problem import MultistageProblem
from stochlit.multistage.stage import Stage
from stochlit.probability.problem import ChanceProblem, ProbabilityProblem
from stochlit.twostage.mean_value import mean_value_plan
from stochlit.twostage.problem import RandomEntries, TwoStageProblem
from stochlit.twostage.risk import mean_cvar

__version__ = "0.1.0"

__all__ = [
    "CVaR",
    "Certificate",
    "Chance",
    "ChanceProblem",
    "Deterministic",
    "Estimate",
    "ExpectationProblem",
    "Frontier",
    "History",
    "InputError",
    "Maximum",
    "MultistageProblem",
    "Outcomes",
    "Paths",
    "Policy",
    "ProbabilityProblem",
    "RandomEntries",
    "Result",
    "Scenarios",
    "SolverError",
    "Stage",
    "TwoStageProblem",
    "buffered_failure",
    "check_gradients",
    "compare",
    "evaluate",
    "evpi",
    "frontier",
    "load",
    "mean_cvar",
    "mean_value_plan",
    "problems",
    "read_smps",
    "simulate",
    "solve",
    "validate",
    "vss",
    "write_report",
    "write_smps",
]
