"""Whether two problems are the same, or differ in their probabilities alone."""

import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.random_data.reading import leaves
from stochlit.multistage.model.period import Period

DRAWS = 1000  # that stand for a law which cannot be listed


def _numbers(value: Any) -> bytes:
    if sparse.issparse(value):
        entries = sparse.coo_array(value, copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        value = np.r_[entries.shape, entries.row, entries.col, entries.data]
    return bytes((np.asarray(value, float) + 0.0).tobytes())


def model_of(period: Period) -> dict[str, Any]:
    """What a policy needs to find unchanged, by what a message calls it."""
    limits = period.low, period.high, period.row_low, period.row_high
    return {
        "random entries": list(period.entries),
        "regimes": (len(period.kinds), period.regimes),
        **{name: _numbers(getattr(period, name)) for name in "cWTh"},
        "bounds or senses": list(map(_numbers, limits)),
        "integer variables": _numbers(period.integrality),
        "sense of the objective": period.sign,
    }


def _chances(period: Period) -> Iterator[Any]:
    yield from (period.discount, period.offsets, period.kinds, period.transition)
    for noise in period.noises:
        yield noise.matrix
        for law in leaves(noise.law):
            if (law.count or np.inf) <= 100 * DRAWS:
                yield from law.outcomes(np.arange(law.count or 0))
            else:
                yield law.draw(np.random.default_rng(0), DRAWS)


def mark_of(periods: Sequence[Period]) -> int:
    digest = hashlib.sha256()
    for period in periods:
        digest.update(repr(model_of(period)).encode())
        for value in _chances(period):
            digest.update(_numbers(value))
    return int.from_bytes(digest.digest()[:6])
