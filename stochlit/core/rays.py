"""Judge on fresh draws a ray along which a sample's objective fell without limit."""

from stochlit.core.estimates import Estimate

SURE = 5  # standard errors; the ray was chosen on a sample, but is judged on another
DOUBT = (
    "Fresh draws do not confirm that it is unbounded in truth; give bounds on x, or more samples."
)


def may_be_noise(change: Estimate, sign: float = 1.0) -> bool:
    """Whether the objective's change along the ray, times `sign`, is not surely negative."""
    return sign * change.value + SURE * change.stderr >= 0
