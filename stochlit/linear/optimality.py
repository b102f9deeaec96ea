"""Check a solution of a linear program on the program's own data, whoever found it.

Each error is measured against the terms that it comes from, so the verdict has no units.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array

AIM = 1e-9  # the relative error that ends the work on a solution
TOLERANCE = 1e-7  # the one that is still accepted, where no more can be had
ROUNDING = 1e-13
MOST_DENSE = 20_000  # cells of a matrix for which dense products are faster


@dataclass
class Data:
    """Minimize ``c @ x`` with ``row_low <= A @ x <= row_high`` and ``low <= x <= high``.

    It is equilibrated, and `typical` is the size of its quantities. `hidden` is the size of the
    terms that were summed into each row's sides. `steepness` is each column's largest entry, if
    that may be far above one.
    """

    c: Array
    A: Any
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    typical: float = 1.0
    hidden: Any = 0.0
    steepness: Any = 1.0
    sizes: Any = field(init=False)

    def __post_init__(self) -> None:
        small = self.A.shape[0] * self.A.shape[1] <= MOST_DENSE
        self.A = self.A.toarray() if small and sparse.issparse(self.A) else self.A
        self.sizes = abs(self.A)

    def reduced_costs(self, y: Array, c: Any) -> Array:
        """``c - y @ A``, with zero for what is only rounding."""
        d: Array = c - y @ self.A
        d[abs(d) <= AIM * abs(c) + ROUNDING / 10 * (abs(y) @ self.sizes)] = 0.0
        return d


class Point:
    """A point x within its bounds, and its largest relative violation of a row, `error`."""

    def __init__(self, data: Data, x: Array) -> None:
        sizes = abs(x)
        self.reach = max(float(sizes.max(initial=0.0)), data.typical)
        # One huge variable, such as a big-M's slack, must not excuse errors in the others.
        self.usual = usual = min(self.reach, 1e3 * data.typical)
        # Noise in place of a zero would be charged at a penalty's price.
        real = sizes > ROUNDING * usual / 10 / data.steepness
        self.x: Array = np.minimum(np.maximum(x * real, data.low), data.high)
        sizes, self.level = abs(self.x), data.A @ self.x
        self.terms = data.sizes @ sizes + (data.hidden + 1e-3 * usual)
        self.below, self.above = self.level - data.row_low, data.row_high - self.level
        self.error = -float((np.minimum(self.below, self.above) / self.terms).min(initial=0.0))
        self.value, self.cost_terms = float(data.c @ self.x), float(abs(data.c) @ sizes)


class Prices:
    """Duals y with their reduced costs d, and the relative duality gap at a point, `error`.

    `losses` has what each variable, and then each row, adds to the gap. One with no bound in its
    way is taken to move a thousand times as far as the largest; that excuses only the scenarios
    whose probabilities are too small to matter.
    """

    def __init__(self, data: Data, point: Point, y: Array) -> None:
        slack = np.where(y > 0, point.below, point.above)
        self.y: Array = np.where(slack < np.inf, y, 0.0)
        self.d = d = data.reduced_costs(self.y, data.c)
        room = np.where(d > 0, point.x - data.low, data.high - point.x)
        moves = np.concatenate([room, slack * (slack > 10 * ROUNDING * point.terms)])
        self.losses = abs(np.concatenate([d, self.y])) * np.minimum(moves, 1e3 * point.reach)
        self.gap, self.scale = float(self.losses.sum()), point.cost_terms
        if self.gap > AIM * self.scale:  # an objective of zero has no terms to compare with
            self.scale += (
                abs(data.c[data.c != 0]).min(initial=abs(data.c).max() or 1.0) * point.usual
            )
        self.error = self.gap and self.gap / self.scale


def proves_infeasibility(data: Data, ray: Array) -> bool:
    """Whether a mixture of the rows, by Farkas's lemma, shows a violation beyond the tolerance."""
    ray = np.where(abs(ray) > ROUNDING * abs(ray).max(initial=0.0), ray, 0.0)
    d = data.reduced_costs(ray, 0.0)
    sides = np.where(ray > 0, data.row_low, data.row_high)[ray != 0] * ray[ray != 0]
    ends = np.where(d > 0, data.low, data.high)[d != 0] * d[d != 0]
    terms = (
        abs(sides).sum() + abs(ends).sum() + np.sum(abs(ray) * (data.hidden + 1e-3 * data.typical))
    )
    return bool(sides.sum() + ends.sum() > TOLERANCE * terms)
