"""The value at risk, which completes a decision that was given without a CVaR's helper."""

import numpy as np

from stochlit.core.checks import Array

# The pilot's seed is one that no user picks, so its draws are not among those that judge x.
PILOT_SEED = 0x9E3779B97F4A7C15F39CC0605CEDC834


def upper_quantile(values: Array, weights: Array, share: float) -> float:
    """The least of the values that is exceeded with probability at most `share`."""
    if weights.min() == weights.max():
        rank = max(len(values) - 1 - int(share * len(values)), 0)
        return float(np.partition(values, rank)[rank])
    return float(np.quantile(values, max(1 - share, 0), weights=weights, method="inverted_cdf"))
