"""Problems whose objective and constraints are expectations."""

from stochlit.expectation.derivatives import check_gradients
from stochlit.expectation.problem import (
    CVaR,
    Deterministic,
    ExpectationProblem,
    Maximum,
    buffered_failure,
)

__all__ = [
    "CVaR",
    "Deterministic",
    "ExpectationProblem",
    "Maximum",
    "buffered_failure",
    "check_gradients",
]
