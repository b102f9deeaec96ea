"""Royset's consistent approximations."""

from stochlit.expectation.consistent.method import consistent

__all__ = ["consistent"]
