"""Sequential sampling."""

from stochlit.twostage.sequential.method import sequential

__all__ = ["sequential"]
