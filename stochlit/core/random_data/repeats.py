"""Merge the draws of a sample that repeat."""

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.run.deadline import in_force

AT_ONCE = 2**17  # draws; sorting more would outlast a time limit


def merge_repeats(draws: Array, weights: Array) -> tuple[Array, Array]:
    """The draws, each with the total weight of its copies. In a huge sample, some may remain."""
    if len(draws) <= AT_ONCE:
        distinct, number = np.unique(draws, axis=0, return_inverse=True)
        return distinct, np.bincount(number.ravel(), weights).astype(float)
    parts = []
    for start in range(0, len(draws), AT_ONCE):
        in_force().check()
        parts.append(merge_repeats(*(a[start : start + AT_ONCE] for a in (draws, weights))))
    fewer, summed = map(np.concatenate, zip(*parts, strict=True))
    return merge_repeats(fewer, summed) if len(fewer) <= len(draws) / 2 else (fewer, summed)
