"""Test problems."""

from stochlit.problems.two_stage import farmer, newsvendor, shapiro_homem_de_mello

__all__ = [
    "farmer",
    "newsvendor",
    "shapiro_homem_de_mello",
]
