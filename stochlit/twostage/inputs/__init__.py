"""Checks of the arguments that only a two-stage problem has."""

from stochlit.twostage.inputs.arrays import Axes, read_data, read_integrality, read_sense

__all__ = ["Axes", "read_data", "read_integrality", "read_sense"]
