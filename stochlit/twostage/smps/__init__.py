"""Two-stage problems in the SMPS format."""

from stochlit.twostage.smps.reader import read_smps

__all__ = ["read_smps"]
