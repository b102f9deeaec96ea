"""The outcomes of a table that are stated, but too rare for a sample to show."""

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.random_data.vectors import AffineImage, Independent, RandomVector, Scenarios


def rare_pairs(
    law: RandomVector, mass: float, most: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Draws with a rare outcome, the same draws with a usual one, and the rare ones' probabilities.

    A table's rare outcomes have at most the total probability `mass`. The `most` likeliest count.
    """
    rare, usual, p = np.empty((0, law.size)), np.empty((0, law.size)), np.empty(0)
    if isinstance(law, Scenarios):
        order = np.argsort(law.probabilities, kind="stable")
        sizes = law.probabilities[order]
        rare, p = law.outcomes(order[(sizes.cumsum() <= mass) & (sizes < sizes[-1] / 10)][-most:])
        usual = law.draw(rng, len(p))
    elif isinstance(law, AffineImage):
        rare, usual, p = rare_pairs(law._source, mass, most, rng)
        rare, usual = law._image(rare), law._image(usual)
    elif isinstance(law, Independent):
        end = 0
        for part in law.parts:
            end, (odd, even, weights) = end + part.size, rare_pairs(part, mass, most, rng)
            if len(weights):
                draws = np.tile(law.draw(rng, len(weights)), (2, 1, 1))
                draws[:, :, end - part.size : end] = odd, even
                rare, usual, p = np.r_[rare, draws[0]], np.r_[usual, draws[1]], np.r_[p, weights]
    kept = np.argsort(-p, kind="stable")[:most]
    return rare[kept], usual[kept], p[kept]
