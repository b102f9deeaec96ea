"""Problems with two or more stages in the SMPS format."""

from stochlit.formats.smps.reader import read_smps
from stochlit.formats.smps.writer import write_smps

__all__ = ["read_smps", "write_smps"]
