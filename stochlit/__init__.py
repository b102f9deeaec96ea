"""Sampling methods for stochastic programming, with a certificate for every answer."""

from stochlit import problems
from stochlit.api import evaluate, solve, validate
from stochlit.core.errors import InputError, SolverError
from stochlit.core.estimates import Estimate
from stochlit.core.random_data import Scenarios
from stochlit.core.results import Certificate, Result
from stochlit.twostage.problem import RandomEntries, TwoStageProblem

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
    "problems",
    "solve",
    "validate",
]
