"""Problems whose objective and constraints are expectations."""

from stochlit.expectation.derivatives import check_gradients
from stochlit.expectation.functions import CVaR, Deterministic, Maximum, buffered_failure
from stochlit.expectation.problem import ExpectationProblem

__all__ = [
    "CVaR",
    "Deterministic",
    "ExpectationProblem",
    "Maximum",
    "buffered_failure",
    "check_gradients",
]
