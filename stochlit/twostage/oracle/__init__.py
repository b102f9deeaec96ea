"""Second-stage values and duals for batches of scenarios."""

from stochlit.twostage.oracle.batch import Recourse
from stochlit.twostage.oracle.recourse import RecourseOracle

__all__ = ["Recourse", "RecourseOracle"]
