# Generated from book/inside/gap_certificate.ipynb; edit that, not this.
"""One look of sequential sampling: its confidence and its relative gap."""

import math
from dataclasses import dataclass

from stochlit.core.checks import Array
from stochlit.core.results import Certificate
from stochlit.twostage.certificate.gap import Batches


def look_confidence(confidence: float, k: int) -> float:
    """The confidence of look k = 1, 2, ...; the chances of error add up to 1 - confidence."""
    return 1 - (1 - confidence) / (k * (k + 1))


def closing_confidence(confidence: float, k: int) -> float:
    """That of look k, if it is known beforehand to be the last: it gets all later looks' shares."""
    return 1 - (1 - confidence) / k


@dataclass(frozen=True, eq=False)
class Look:
    """A candidate with its own sample's value, and the batches that judged it."""

    x: Array
    value: float
    batches: Batches
    confidence: float
    certificate: Certificate | None = None

    @property
    def gap(self) -> float:
        if self.certificate is None:
            return self.batches.bound(self.confidence)
        return math.inf if self.certificate.gap is None else self.certificate.gap

    @property
    def relative_gap(self) -> float:
        """The gap over a cautious estimate of the objective's size."""
        if self.gap in (0, math.inf):
            return self.gap
        costs = self.batches.costs
        size = abs(costs.mean()) - 3 * costs.std(ddof=1) / math.sqrt(len(costs))
        if self.certificate and self.certificate.estimate:
            size = min(size, abs(self.certificate.estimate.value))
        # An objective of about zero is measured against the spread of single draws instead.
        size = max(size, self.batches.spread / 100)
        return float(self.gap / size) if size else math.inf
