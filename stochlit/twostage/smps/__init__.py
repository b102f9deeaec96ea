"""Two-stage problems in the SMPS format."""

from stochlit.twostage.smps.reader import read_smps
from stochlit.twostage.smps.writer import write_smps

__all__ = ["read_smps", "write_smps"]
