"""Measure a distribution function by independent replications, on as many points as it needs.

Each replication has its own stream, so workers can share them out without changing the answer.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array, as_count
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate
from stochlit.core.run.progress import progress_bar
from stochlit.core.run.settings import Run
from stochlit.core.sampling import Seed, streams

REPLICATIONS = 16


@dataclass(frozen=True)
class Measurement:
    """φ = −log F and its gradient at one point, from independent replications.

    `values` (R,) and `gradients` (R, m) average to the estimates, and scatter as their errors do.
    """

    values: Array
    gradients: Array
    points: int  # per box and replication
    samples: int

    @classmethod
    def of(cls, parts: list[tuple[float, Array]], points: int, terms: int) -> "Measurement":
        logs, slopes = map(np.array, zip(*parts, strict=True))
        samples = len(logs) * points * terms
        if (top := logs.max()) == -np.inf:
            return cls(-logs, slopes, points, samples)
        log_F = top + np.log1p(np.expm1(logs - top).mean())
        excess = np.expm1(logs - log_F)  # of each replication's F over the mean
        slope = (1 + excess) @ slopes / len(logs)
        return cls(
            -log_F - excess, -slope - (1 + excess)[:, None] * (slopes - slope), points, samples
        )

    @property
    def value(self) -> float:
        return float(self.values.mean())

    @property
    def stderr(self) -> float:
        spread = self.samples and self.value < np.inf
        return float(self.values.std(ddof=1) / np.sqrt(len(self.values))) if spread else 0.0

    def half_width(self, confidence: float) -> float:
        """Of the interval for F, as a share of F."""
        if not self.samples:
            return 0.0
        R = len(self.values)
        unseen = np.expm1(min(self.value, np.log(2))) / (R * self.points)
        return float(special.stdtrit(R - 1, (1 + confidence) / 2) * self.stderr + unseen)

    def estimate(self, confidence: float) -> Estimate:
        F, half = math.exp(-self.value), self.half_width(confidence)
        interval = max(F - F * half, 0.0), min(F + F * half, 1.0)
        if self.samples and self.value == np.inf:  # no point found the event
            interval = 0.0, -math.expm1(math.log((1 - confidence) / 2) / self.samples)
        return Estimate(F, F * self.stderr, interval, self.samples)


def replicate(job: tuple[Any, Array, int], rng: np.random.Generator) -> tuple[float, Array]:
    integral, z, points = job
    outcome: tuple[float, Array] = integral.sampled(rng, points)(z)
    return outcome


def measure(integral: Any, z: Array, points: int, rng: Seed, run: Run) -> Measurement:
    """Replicate an integral on fresh points. Past the deadline, four replications suffice."""
    pool, parts = run.pool, []
    if not integral.work:
        return Measurement.of([integral.function(z)], 0, 0)
    with progress_bar(run.progress, "probability", "replications", REPLICATIONS) as bar:
        for part in pool.map(replicate, (integral, z, points), streams(rng, REPLICATIONS)):
            parts.append(part)
            bar.update()
            if len(parts) >= 4 and run.deadline.passed:
                break
    return Measurement.of(parts, points, integral.terms)


PILOT_WORK, MOST_WORK = 2**18, 2**24  # steps of the integrand; ten million take about a second


def affordable(integral: Any, work: float) -> int:
    """The points per box and replication, a power of two, that fit in so many steps."""
    return int(2 ** np.clip(np.log2(work / REPLICATIONS / max(integral.work, 1)) // 1, 4, 16))


def requested(integral: Any, samples: Any) -> int:
    """The points per box and replication that make up at most `samples`, but at least one."""
    if isinstance(samples, str):
        raise InputError(f"samples={samples!r} needs a finite distribution; give a number of draws")
    return 1 << max(
        (as_count("samples", samples) // (REPLICATIONS * integral.terms)).bit_length() - 1, 0
    )


def enlarged(points: int, excess: float, most: int) -> int:
    """The points that should divide an error by `excess`, if it falls like N^(-2/3)."""
    return min(points << math.ceil(1.5 * math.log2(min(max(excess, 1), 1e9))), most)


def coarseness(found: Measurement) -> float:
    """The 95% half-width, over 0.05% of the smaller of F and 1 − F."""
    return found.half_width(0.95) / (5e-4 * min(found.value, 1) + 1e-300)


def measure_enough(integral: Any, z: Array, rng: Seed, excess: Any, run: Run) -> Measurement:
    """Measure on `samples` points, or on as many as a pilot suggests; `excess` judges the pilot."""
    trying, drawing = streams(rng, 2)
    if (samples := run.samples) is not None:
        return measure(integral, z, requested(integral, samples), drawing, run)
    pilot = measure(integral, z, affordable(integral, PILOT_WORK), trying, run)
    if not pilot.samples or run.deadline.passed:
        return pilot
    points = enlarged(pilot.points, excess(pilot), affordable(integral, MOST_WORK))
    return measure(integral, z, points, drawing, run)


def warnings_about(found: Measurement) -> tuple[str, ...]:
    """Signs that the replications are too far from normal for their interval to be trusted."""
    if not found.samples:
        return ()
    if found.value == np.inf:
        return ("No point fell in the event, so its probability is only bounded from above.",)
    # A tiny F comes from a skewed integrand, whose spread the replications understate.
    tolerated = 0.002 if found.value > 10 else 0.02 * min(found.value, 1)
    if found.stderr > tolerated or found.points < 8 or len(found.values) < 8:
        return ("The sample is small for this event, so the intervals may be too narrow.",)
    return ()
