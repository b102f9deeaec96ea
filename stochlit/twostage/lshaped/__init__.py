"""The L-shaped method."""

from stochlit.twostage.lshaped.method import l_shaped

__all__ = ["l_shaped"]
