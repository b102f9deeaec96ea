# Generated from book/papers/column_generation.ipynb; edit that, not this.
"""The method `columns`: probability maximization and chance constraints by column generation."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import (
    Array,
    as_between,
    as_count,
    as_vector,
)
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate
from stochlit.core.highs import LinearProgram, cost_unit
from stochlit.core.monitor import Callback, Monitor, deadline
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.results import Result
from stochlit.core.sampling import Seed, streams
from stochlit.core.workers import Workers, open_pool
from stochlit.probability.distributions import (
    MOST_WORK,
    PILOT_WORK,
    REPLICATIONS,
    Formula,
    Measurement,
    affordable,
    enlarged,
    independent_normals,
    measure,
    requested,
    smooth_form,
)
from stochlit.probability.evaluation import (
    DEFAULT_RTOL,
    Scaled,
    bound_at,
    certificate,
    certify_measurement,
    tolerance,
)
from stochlit.probability.generation import (
    TIGHT,
    Columns,
    Gap,
    Pricing,
    Split,
    first_point,
    generate,
)
from stochlit.probability.szantai import grown_gradient

__all__ = ["columns"]


class Surrogate:
    """φ on a small fixed sample, plus the linear term that makes it agree with a measurement."""

    def __init__(
        self,
        integral: Any,
        points: int,
        rng: Any,
        run: Monitor,
        z: Array,
        found: Measurement | None,
    ) -> None:
        log_F = integral.sampled(rng, points)

        @lru_cache(maxsize=16)  # the value and the gradient come from one pass
        def cached(key: bytes) -> Any:
            run.check_time()
            run.nfev += integral.terms * points if integral.work else 1
            return log_F(np.frombuffer(key))

        self._log_F, self._z, self._shift, self._tilt = cached, z, 0.0, np.zeros(len(z))
        if found is not None and found.samples and max(found.value, self.value(z)) < np.inf:
            self._shift = found.value - self.value(z)
            self._tilt = found.gradients.mean(axis=0) - self.gradient(z)

    def value(self, z: Array) -> float:
        return float(self._shift + self._tilt @ (z - self._z) - self._log_F(z.tobytes())[0])

    def gradient(self, z: Array) -> Array:
        return np.asarray(self._tilt - self._log_F(z.tobytes())[1])


@dataclass(frozen=True)
class Settings:
    rtol: float
    samples: int | None
    confidence: float
    pricing: Pricing
    sigma: float | None
    workers: Workers
    deadline: float


class Search:
    """The state of a run: the point `y`, its latest measurement, and the sample sizes."""

    def __init__(
        self, scaled: Scaled, y: Array, run: Monitor, rng: Any, settings: Settings
    ) -> None:
        self.scaled, self.run, self.rng, self.settings = scaled, run, rng, settings
        self.ticks, self.m = run.iterations(), scaled.law.size
        self.pairs: Any = ()
        self.found: Measurement | None = None
        self.details: dict[str, float] = {}
        self.small = self.large = float(PILOT_WORK)  # in steps of the integrand
        self.move(y)

    def move(self, y: Array) -> None:
        self.y, self.z, self.found = y, y[-self.m :], None
        self.integral = self.scaled.law.integral(self.z)

    def most(self) -> int:
        samples = self.settings.samples
        return (
            affordable(self.integral, MOST_WORK)
            if samples is None
            else requested(self.integral, samples)
        )

    def measure(self, rng: Any = None) -> Measurement:
        points = min(affordable(self.integral, self.large), self.most())
        how = self.settings.workers, self.settings.deadline
        self.found = found = measure(self.integral, self.z, points, rng or self.rng, *how)
        self.run.nfev += found.samples or 1
        return found

    def enlarge(self, excess: float) -> None:
        points = affordable(self.integral, self.large)
        if excess > 1:
            wanted = enlarged(points, excess, min(16 * points, self.most()))
            self.large = max(self.large, wanted * REPLICATIONS * self.integral.work)
        self.small = min(2 * self.small, self.large, 8 * PILOT_WORK)

    def surrogate(self) -> Surrogate:
        points = min(2 * affordable(self.integral, self.small), REPLICATIONS * self.most())
        return Surrogate(self.integral, points, self.rng, self.run, self.z, self.found)

    def pricing(self, phi: Surrogate) -> Pricing:
        if (sigma := self.settings.sigma) is None:
            return self.settings.pricing

        def estimate(z: Array, u: Array) -> Array:
            factors = np.full(self.m, -math.exp(min(phi.value(z), 500)))
            return grown_gradient(
                self.scaled.law, z, factors, u, sigma, (256, 4096), self.rng
            ).gradient

        return replace(self.settings.pricing, estimate=estimate)

    def record(self, y: Array, value: float, **more: Any) -> None:
        x, problem, F = self.scaled.x(y), self.scaled.problem, math.exp(-max(value, 0))
        self.run.record(
            x, F if self.scaled.split.c is None else problem.cost(x), probability=F, **more
        )


def descend(
    search: Search, split: Split, phi: Surrogate, y: Array, enough: float = -np.inf, known: Any = ()
) -> Columns:
    """Generate columns for the surrogate from y, until its own gap is small or φ ≤ `enough`."""
    columns = Columns(split, phi.value, phi.gradient, y, search.pairs)
    start, sampled = columns.best.value, bool(search.integral.work)
    if start == np.inf or start <= enough:
        return columns
    for z in known:
        columns.add(z, phi.value(z))
    share = 0.01 if not sampled else 0.1 if search.found else 0.5
    for count, gap in enumerate(generate(columns, search.pricing(phi), 0.5)):
        next(search.ticks)
        best = columns.best
        search.record(best.y, best.value, gap=gap.plain)
        aim = tolerance(split, best.y, best.value, gap.multiplier, share * search.settings.rtol)
        # The sample was arranged for the start; far from there it needs arranging again.
        far = sampled and split.c is None and not start / 10 < best.value
        tired = sampled and search.settings.pricing.regularize and count >= 25
        if gap.plain <= aim or best.value <= max(enough, 1e-12) or far or tired:
            break
    search.pairs = columns.pairs
    return columns


class Judge:
    """Decides after each measurement whether to stop, and otherwise enlarges the sample."""

    def __init__(self, search: Search) -> None:
        self.search, self.rounds, self.at_most = search, 0, 0

    def verdict(
        self, found: Measurement, gap: Gap, aim: float, blur: float = 0.0, meets: bool = True
    ) -> str | None:
        """`blur` is the gap's share that pays for the error in F; `meets`, that x is feasible."""
        noise, search = gap.bound - gap.plain + blur, self.search
        if meets and gap.bound <= aim < np.inf:
            return "converged"
        self.rounds += 1
        self.at_most += not found.samples or found.points >= search.most()
        if (
            meets
            and found.samples
            and self.at_most >= 2
            and gap.plain - blur <= max(aim, noise)
            and gap.bound < np.inf
        ):
            return "noisy"
        if self.at_most >= 8 or self.rounds >= 30:
            return "stalled"
        search.enlarge(
            max(noise / (0.6 * aim) if gap.bound < np.inf and aim else 2.0, 1.5 * (self.rounds > 6))
        )
        return None


def maximize(search: Search, enough: float = -np.inf) -> tuple[str, Measurement, Gap]:
    """Maximize F, or stop once φ is surely below `enough`."""
    scaled, settings, judge = search.scaled, search.settings, Judge(search)
    while True:
        columns = descend(search, scaled.reach, search.surrogate(), search.y, 0.9 * enough)
        search.move(scaled.y(scaled.x(columns.best.y)))
        found = search.measure()
        gap = bound_at(scaled.reach, search.y, found, settings.confidence)
        next(search.ticks)
        search.record(search.y, found.value, gap=gap.bound, samples=found.samples)
        half = found.half_width(settings.confidence)
        if found.value + 3 * half < enough:
            return "enough", found, gap
        aim = tolerance(scaled.reach, search.y, found.value, 1.0, settings.rtol)
        if found.value - half - gap.bound < enough:  # the level may yet be within reach
            aim, gap = min(aim, abs(found.value - enough)), replace(gap, bound=gap.bound + 3 * half)
        if verdict := judge.verdict(found, gap, aim):
            return verdict, found, gap


def economize(search: Search) -> tuple[str, Measurement, Gap]:
    """Minimize the cost, from a point that meets the chance constraint."""
    scaled, settings, judge = search.scaled, search.settings, Judge(search)
    limit, margin, safe = scaled.split.limit, 0.0, search.y
    while True:
        phi, aimed = search.surrogate(), (limit - margin) * (1 - 2e-8)
        y = descend(search, scaled.reach, phi, search.y, aimed).best.y
        y = min(y, safe, key=lambda y: max(phi.value(y[-search.m :]), aimed))
        split = replace(scaled.split, limit=max(aimed, phi.value(y[-search.m :])))
        columns = descend(search, split, phi, y, known=[search.z, safe[-search.m :]])
        if columns.status == "unbounded":
            search.run.stop(
                "unbounded", "The objective improves without limit while the level is met."
            )
        search.move(scaled.y(scaled.x(columns.best.y)))
        found = search.measure()
        gap = bound_at(scaled.split, search.y, found, settings.confidence)
        next(search.ticks)
        search.record(search.y, found.value, gap=gap.bound, samples=found.samples)
        half = found.half_width(settings.confidence)
        aim = tolerance(scaled.split, search.y, found.value, gap.multiplier, settings.rtol)
        meets, blur = found.value + 2 * half <= limit, gap.multiplier * max(margin, 3 * half)
        if verdict := judge.verdict(found, gap, aim, blur, meets):
            return verdict, found, gap
        margin = min(3 * half, limit / 2)


def highest_limits(scaled: Scaled, centre: Array, goal: Array) -> Array | None:
    """The y whose limits all get furthest from `centre` toward `goal`; None if there is no y."""
    region, m = scaled.reach.region, scaled.law.size
    pick = sparse.eye_array(m, region.size, k=region.size - m)
    A = sparse.block_array(
        [[region.A, None], [pick, sparse.csr_array((centre - goal)[:, None])]], format="csr"
    )
    rows = np.r_[region.row_low, centre], np.r_[region.row_high, np.full(m, np.inf)]
    wider = Polyhedron(A, *rows, np.r_[region.low, -np.inf], np.r_[region.high, 1.0])
    program = LinearProgram(np.r_[np.zeros(region.size), -1.0], wider, **TIGHT)
    return scaled.y(scaled.x(program.x)) if program.solve() == "optimal" else None


def above_support(scaled: Scaled) -> Array | None:
    """A y whose limits strictly exceed a possible value v of ξ, or None if F is zero throughout."""
    region, m, (normals, sides, least) = scaled.reach.region, scaled.law.size, scaled.law.support()
    pick, eye = sparse.eye_array(m, region.size, k=region.size - m), sparse.eye_array(m)
    # Variables y, v, t: maximize t subject to z ≥ v + t and v in the support.
    blocks = [
        [region.A, None, None],
        [pick, -eye, -np.ones((m, 1))],
        [None, sparse.csr_array(normals), None],
    ]
    rows = (
        np.r_[region.row_low, np.zeros(m), sides],
        np.r_[region.row_high, np.full(m, np.inf), sides],
    )
    limits = np.r_[region.low, least, -np.inf], np.r_[region.high, np.full(m, np.inf), 1.0]
    wider = Polyhedron(sparse.block_array(blocks, format="csr"), *rows, *limits)
    program = LinearProgram(np.r_[np.zeros(region.size + m), -1.0], wider, **TIGHT)
    return (
        scaled.y(scaled.x(program.x))
        if program.solve() == "optimal" and program.x[-1] > 1e-9
        else None
    )


def starting_point(scaled: Scaled, x0: Any, run: Monitor, rng: Any) -> tuple[Array, bool]:
    """A y with a positive probability, and whether Boole's inequality shows that it is enough."""
    law, m, limit = scaled.law, scaled.law.size, scaled.split.limit
    goal = law.quantiles(math.log1p(math.expm1(-limit) / (2 * m))) if limit < np.inf else scaled.top
    centre = np.minimum(law.quantiles(math.log(0.5)), law.quantiles(-min(limit / m, 600)))
    if (y := highest_limits(scaled, centre, goal)) is None:
        run.stop(
            "infeasible",
            "No x meets the linear constraints and the inequalities that are not random.",
        )
    run.x = scaled.x(y)
    run.fun = scaled.problem.cost(run.x) if limit < np.inf else np.nan
    if limit < np.inf and law.risks(np.minimum(y[-m:], goal)).sum() < -0.99 * math.expm1(-limit):
        return np.r_[y[:-m], np.minimum(y[-m:], goal)], True

    def phi(y: Array) -> float:
        integral = law.integral(y[-m:])
        return float(-integral.sampled(rng, affordable(integral, PILOT_WORK))(y[-m:])[0])

    if x0 is not None and (x := first_point(scaled.X, x0 / scaled.unit)) is not None:
        y = min(scaled.y(scaled.x(x)), y, key=phi)
    if phi(y) == np.inf:
        if (inside := above_support(scaled)) is None:
            if limit == np.inf:
                run.fun = 0.0
                run.stop("converged", "The probability is zero for every feasible x.")
            run.stop("infeasible", "The highest level that can be reached is 0.")
        y = inside
    run.x = scaled.x(y)
    run.fun = scaled.problem.cost(run.x) if limit < np.inf else math.exp(-phi(y))
    return y, False


def without_randomness(scaled: Scaled, run: Monitor) -> None:
    """With every ξ fixed, the problem is a linear program."""
    c = scaled.split.c
    program = LinearProgram(np.zeros(scaled.X.size) if c is None else c / cost_unit(c), scaled.X)
    if (status := program.solve()) != "optimal":
        run.stop(status, f"No entry of ξ is random, and the linear program is {status}.")
    run.x = scaled.x(program.x)
    run.fun = 1.0 if c is None else scaled.problem.cost(run.x)
    run.stop("converged", "No entry of ξ is random, so this was a linear program.")


def conclude(search: Search, safe: bool, strict: bool) -> None:
    """Run the phases that the problem needs, and stop with the status that they earn."""
    run, scaled, confidence = search.run, search.scaled, search.settings.confidence
    chance, limit = scaled.split.c is not None, scaled.split.limit
    caveat = (
        ""
        if scaled.law.log_concave
        else " The bound is not guaranteed, since F may not be log-concave."
    )
    verdict = "enough"
    if not safe:
        verdict, found, gap = maximize(search, limit if chance else -np.inf)
        F, half = math.exp(-found.value), found.half_width(confidence)
        search.details["highest_level" if chance else "log_probability"] = (
            F if chance else -found.value
        )
        if chance and found.value + half > limit:
            sure = found.value - half - gap.bound > limit
            doubt = "" if sure else " That is too near the level asked for to decide."
            run.stop(
                "infeasible" if sure else "stalled",
                f"The highest level that can be reached is about {F:.6g}.{doubt}{caveat}",
            )
    if chance:
        search.details.clear()
        verdict, found, gap = economize(search)
    size = (
        gap.bound if chance else math.exp(min(gap.bound - found.value, 0)) - math.exp(-found.value)
    )
    said = f"The gap is at most {size:.2g}"
    if verdict == "converged":
        run.stop("converged", f"{said}.{caveat}")
    if verdict == "noisy":
        run.stop(
            "stalled" if strict else "converged",
            f"{said}; the sample can show no more, but a larger `samples` may.{caveat}",
        )
    run.stop("stalled", f"New columns no longer help. {said}.{caveat}")


def columns(
    problem: Any,
    *,
    rng: Seed = None,
    x0: Any = None,
    samples: int | None = None,
    rtol: float | None = None,
    searches: int = 1,
    regularize: bool = True,
    sigma: float | None = None,
    certify: bool = True,
    confidence: float = 0.95,
    time_limit: float | None = None,
    max_iter: int | None = None,
    workers: Workers = 1,
    progress: bool | None = None,
    callback: Callback | None = None,
) -> Result:
    """Solve a `ProbabilityProblem` or a `ChanceProblem` by inner approximation of φ = −log F.

    Parameters
    ----------
    x0 : replaces the method's own start if its probability is higher.
    samples : the most points in one measurement of F; by default, a second or two of work.
    rtol : for the bound on the gap, as a share of the probability (but at most 50 `rtol` of the
        risk) or of the cost. If it is given and the sample cannot show it, the status is "stalled".
        Left out, it is 0.001, or what the largest sample can show.
    searches : line searches per column.
    regularize : take columns from a quadratic model while that works. False is the paper's method.
    sigma : if given, line searches follow Szántai's gradient estimates, with this σ in (27).
        With `regularize`, few columns or none come from line searches.

    The history has `probability`, and `gap` in units of φ or of the cost; its rows with `samples`
    are measurements on fresh points. For a level that is out of reach, the status is "infeasible",
    x is the most reliable plan, and `details["highest_level"]` is its probability.
    """
    form = smooth_form(problem.distribution, "method 'columns'")
    scaled, (searching, certifying) = Scaled(problem, form), streams(rng, 2)
    x0 = None if x0 is None else as_vector("x0", x0, problem.region.size)
    if sigma is not None and as_between("sigma", sigma) and hasattr(form.law, "laws"):
        raise InputError(
            "sigma needs a normal, t or Dirichlet vector; this distribution has exact gradients"
        )
    if samples is not None:
        requested(Formula(independent_normals), samples)
    pricing, proof = Pricing(as_count("searches", searches), regularize), None
    aim, confidence = (
        DEFAULT_RTOL if rtol is None else as_between("rtol", rtol),
        as_between("confidence", confidence, 0, 1),
    )
    run = Monitor(
        "columns",
        len(scaled.unit),
        time_limit=time_limit,
        max_iter=max_iter,
        progress=progress,
        callback=callback,
    )
    details: dict[str, Any] = {"guaranteed": form.law.log_concave}
    with open_pool(workers) as pool:
        settings, search = (
            Settings(aim, samples, confidence, pricing, sigma, pool, deadline(time_limit)),
            None,
        )
        with run:
            if not form.law.size:
                without_randomness(scaled, run)
            y, safe = starting_point(scaled, x0, run, searching)
            search = Search(scaled, y, run, searching, settings)
            conclude(search, safe, strict=rtol is not None)
        if search is not None:
            details |= search.details
            if certify and run.status == "converged":
                with run:  # for Ctrl-C
                    proof = certify_measurement(
                        scaled, run.x, search.measure(certifying), confidence
                    )
        elif run.status == "infeasible" and np.isfinite(run.x).all():
            details["highest_level"] = 0.0
        elif run.status == "converged":  # settled without a search, and so exactly
            F = run.fun if scaled.split.c is None else 1.0
            proof = certificate(
                problem, run.x, Estimate(F, 0.0, (F, F), 0), 0.0, (), True, confidence
            )
    if run.status == "unbounded":
        run.x, run.fun = np.full_like(run.x, np.nan), np.inf if problem.maximize else -np.inf
    kind = (
        "exact"
        if hasattr(problem, "level") or (search and not search.integral.work)
        else "in-sample"
    )
    if proof is not None and proof.estimate is not None:
        run.fun, kind = proof.estimate.value, "exact" if proof.exact else "fresh"
    return run.result(fun_kind=kind, certificate=proof, details=details)
