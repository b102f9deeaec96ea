"""Sampling methods for stochastic programming, with a certificate for every answer."""

from stochlit import problems
from stochlit.api import evaluate, solve, validate
from stochlit.core.errors import InputError, SolverError
from stochlit.core.estimates import Estimate
from stochlit.core.random_data import Scenarios
from stochlit.core.results import Certificate, Result
from stochlit.twostage.problem import RandomEntries, TwoStageProblem
from stochlit.twostage.risk import mean_cvar
from stochlit.twostage.values import evpi, mean_value_plan, vss

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Estimate",
    "InputError",
    "RandomEntries",
    "Result",
    "Scenarios",
    "SolverError",
    "TwoStageProblem",
    "evaluate",
    "evpi",
    "mean_cvar",
    "mean_value_plan",
    "problems",
    "solve",
    "validate",
    "vss",
]

_HOMES = {
    "ExpectationProblem": "expectation.problem",
    "CVaR": "expectation.problem",
    "Deterministic": "expectation.problem",
    "ProbabilityProblem": "probability.problem",
    "ChanceProblem": "probability.problem",
    "read_smps": "twostage.smps",
    "write_smps": "twostage.smps",
}


def __getattr__(name: str) -> object:
    import importlib

    if name not in _HOMES:
        raise AttributeError(f"module 'stochlit' has no attribute {name!r}")
    return getattr(importlib.import_module(f"stochlit.{_HOMES[name]}"), name)
