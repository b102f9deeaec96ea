"""Distribution functions with their gradients and error estimates."""

from stochlit.probability.distributions.function import DistributionValue, distribution_function

__all__ = ["DistributionValue", "distribution_function"]
