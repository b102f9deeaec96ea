"""Test problems."""

from stochlit.problems.hock_schittkowski import (
    HOCK_SCHITTKOWSKI,
    hock_schittkowski,
    hock_schittkowski_solution,
)
from stochlit.problems.portfolio import cvar_portfolio
from stochlit.problems.power import power_plants
from stochlit.problems.probability import (
    cash_matching,
    cash_reliability,
    correlated_reserves,
    independent_reserves,
)
from stochlit.problems.royset import (
    royset_column,
    royset_constrained_quadratic,
    royset_quadratic,
    royset_search,
    royset_side_impact,
    royset_speed_reducer,
)
from stochlit.problems.two_stage import farmer, newsvendor, shapiro_homem_de_mello

__all__ = [
    "HOCK_SCHITTKOWSKI",
    "cash_matching",
    "cash_reliability",
    "correlated_reserves",
    "cvar_portfolio",
    "farmer",
    "hock_schittkowski",
    "hock_schittkowski_solution",
    "independent_reserves",
    "newsvendor",
    "power_plants",
    "royset_column",
    "royset_constrained_quadratic",
    "royset_quadratic",
    "royset_search",
    "royset_side_impact",
    "royset_speed_reducer",
    "shapiro_homem_de_mello",
]
