"""Column generation for probability and chance problems."""

from stochlit.probability.columns.method import columns

__all__ = ["columns"]
