"""The cache of pieces, and the account that decides whether using it pays.

A large second stage may need a new basis for nearly every scenario. So each scenario that the cache
settles earns the price of a solve, each piece built or tried is charged, and while the balance is
negative the cache rests. Prices come from the problem's sizes, so that a run repeats exactly.
"""

import copy

import numpy as np

from stochlit.core.checks import Array, Mask
from stochlit.twostage.oracle.pieces import Piece

MOST_PIECES = 256
MOST_NUMBERS = 2_000_000
MOST_ROWS = 400  # beyond this, dense inverses cost more than they save
TAX = 0.03


class PieceCache:
    """The pieces found so far, with their hit counts and the account that limits their use."""

    def __init__(self, rows: int, columns: int, solve_price: float) -> None:
        self.hits: dict[Piece, int] = {}
        self.solve_price = solve_price
        self.build_price = 150 + 2e-4 * rows**2 * (rows + columns) + 0.02 * rows * columns
        self.balance = 20 * solve_price
        self.spent = 0.0

    def copy(self) -> "PieceCache":
        twin = copy.copy(self)
        twin.hits = dict(self.hits)
        return twin

    def ranked(self) -> list[Piece]:
        return sorted(self.hits, key=lambda piece: -self.hits[piece])

    def charge(self, price: float) -> None:
        self.balance -= price
        self.spent += price

    def add(self, piece: Piece) -> None:
        room = max(1, min(MOST_PIECES, MOST_NUMBERS // (piece.numbers + 1)))
        while len(self.hits) >= room:
            del self.hits[min(self.hits, key=self.hits.__getitem__)]
        self.hits[piece] = 0

    def attempt(self, piece: Piece, side: Array, terms: Array, scenarios: Array) -> Mask:
        """Try a piece on some scenarios, and book the cost and the gain."""
        inside = piece.contains(side, terms, scenarios)
        found = int(np.count_nonzero(inside))
        self.charge(
            12 + scenarios.shape[1] * (2e-4 * piece.slopes.size + 1e-3 * len(piece.margins))
        )
        self.hits[piece] += found
        self.balance = min(self.balance + found * self.solve_price, 2000 * self.solve_price)
        return inside
