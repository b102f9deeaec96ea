"""Stochastic dual dynamic programming."""

from stochlit.multistage.sddp.method import sddp

__all__ = ["sddp"]
