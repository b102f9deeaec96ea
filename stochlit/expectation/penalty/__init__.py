"""The penalty method, and the variable sample that it shares with `sqp`."""

from stochlit.expectation.penalty.method import penalty

__all__ = ["penalty"]
