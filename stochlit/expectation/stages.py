# Generated from book/papers/consistent_approximations.ipynb; edit that, not this.
"""The loop that Algorithms 1 and 2 of Royset (2010) share."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_between, as_choice, as_count, as_vector
from stochlit.core.errors import InputError
from stochlit.core.highs import project
from stochlit.core.monitor import Monitor
from stochlit.core.results import Result
from stochlit.core.sampling import Sample, Seed, as_generator
from stochlit.core.workers import Pool, Workers, open_pool
from stochlit.expectation.maps import (
    FAR,
    FEASIBLE,
    PolakHe,
    Slsqp,
    is_kink,
    multipliers,
)
from stochlit.expectation.optimality import solve_dual
from stochlit.expectation.problem import ExpectationProblem, upper_quantile
from stochlit.expectation.scaling import Diverged, Units, View, measure_units
from stochlit.expectation.smoothing import Approximation

__all__ = []


@dataclass
class Settings:
    """The options of `consistent` and `active_set`, checked."""

    samples: int | str | None
    rtol: float | None
    initial_samples: int | None
    growth: float
    most_added: int | None
    smoothing: float | None
    delta: Any
    shrink: float | None
    step: str
    steps: int | None
    scale: bool
    budget: int | None

    def __post_init__(self) -> None:
        for name in ("initial_samples", "most_added", "steps", "budget"):
            if getattr(self, name) is not None:
                setattr(self, name, as_count(name, getattr(self, name)))
        for name, high in (("rtol", np.inf), ("smoothing", np.inf), ("shrink", 1)):
            if getattr(self, name) is not None:
                as_between(name, getattr(self, name), 0, high)
        as_between("growth", self.growth, 1)
        as_choice("step", self.step, ["slsqp", "polak-he"])
        if self.delta is not None:
            self.delta = np.array(
                [as_between("delta", d) for d in as_vector("delta", self.delta, 2)]
            )


class Source:
    """One growing sample: each stage's draws start with those of the stage before."""

    def __init__(self, problem: ExpectationProblem, settings: Settings, rng: Seed) -> None:
        self.law, self.rng, self.settings = problem.distribution, as_generator(rng), settings
        self.share = min([1.0, *(part.tail.share for part in problem.tails)])
        self.first = settings.initial_samples or int(max(100, 4 * problem.size, 10 / self.share))
        most, samples = self._affordable(problem), settings.samples
        if samples is None:
            listed = self.law.count is not None and self.law.count <= 4 * most
            samples = "all" if listed else most
        sample = Sample(self.law, samples)
        self.last, self.exact = sample.size, sample.exact
        self.draws, self.weights = np.empty((0, self.law.size)), np.empty(0)
        if self.exact:
            (draws, weights), order = sample.load(), self.rng.permutation(self.last)
            order = order[np.argsort(-weights[order], kind="stable")]
            self.draws, self.weights = draws[order], weights[order]
        self.first = self.last if self.exact and self.last <= 2000 else min(self.first, self.last)

    def _affordable(self, problem: ExpectationProblem) -> int:
        """The largest default sample: what fits in about 130 MB and a few seconds."""
        n, size = problem.size, max(self.law.size, 1)
        parts = [p for p in (*problem.objective.parts, *problem.inequality.parts) if p.random]
        work = sum(p.width * n if p.jac else 2 * n * (p.width + size) for p in parts)
        thin = min(1000 / self.share, 2**22)
        return (
            int(max(min(2**24 / size, 2**21, 6e7 / (work + size)), thin, 4 * self.first, 4000))
            if parts
            else 1
        )

    def after(self, size: int) -> int:
        """The next sample size, the paper's K(N)."""
        added = min(int((self.settings.growth - 1) * size), self.settings.most_added or self.last)
        return min(size + max(added, 1), self.last)

    def take(self, size: int) -> tuple[Array, Array]:
        if self.exact:
            return self.draws[:size], self.weights[:size] / self.weights[:size].sum()
        if size > len(self.draws):
            more = Sample(self.law, size - len(self.draws), self.rng)
            self.draws = np.concatenate([self.draws, *(block.load(self.law)[0] for block in more)])
        return self.draws, np.full(size, 1 / size)


class AllDraws:
    """Algorithm 1's choice of draws. Algorithm 2 replaces it."""

    def start(self, approximation: Approximation, x: Array) -> Array:
        """Begin a stage; returns x with each CVaR's z at its best value on this sample."""
        x = x.copy()
        for term in approximation.whole:
            if (tail := term.part.tail) is not None:
                x[tail.index] = upper_quantile(
                    approximation.worst_losses(x, term), term.weights, tail.share
                )
        return x

    def update(self, approximation: Approximation, x: Array) -> Array | None:
        """After a step: None if no draw that matters was left out, else the point to go on from."""
        return None


@dataclass
class Search:
    """What the stages of one run share."""

    problem: ExpectationProblem
    settings: Settings
    choice: AllDraws
    run: Monitor
    pool: Pool
    units: Units | None = None
    stages: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        kind = Slsqp if self.settings.step == "slsqp" else PolakHe
        self.map, self.ticks = kind(self.settings.steps), self.run.iterations()
        self.reach, self.depth = np.inf, -np.inf  # beyond these, x and its objective have diverged

    def spend(self, draws: int) -> None:
        self.run.check_time()
        if self.run.nfev + draws > (self.settings.budget or np.inf):
            self.run.stop("max_iter", "The budget of evaluations was spent.")
        self.run.nfev += draws

    def measure(self, x: Array, draws: Array) -> Units:
        self.run.check_time()
        self.units = measure_units(self.problem, x, draws, self.units)
        if self.reach == np.inf:
            self.reach = 1e12 * max(1.0, abs(x).max(), self.units.x.max())
            self.depth = -1e30 * max(1.0, abs(self.run.fun), self.units.rows[0])
        return self.units

    def view(self, approximation: Approximation, x: Array) -> View:
        view = View(approximation, x, self.units if self.settings.scale else None)
        if abs(x).max() > self.reach or view.levels(np.zeros(len(x)))[0, 0] < self.depth:
            raise Diverged
        return view

    def approximate(
        self, x: Array, draws: Array, weights: Array, sharpness: float
    ) -> Approximation:
        """The problem on a sample. By default ε is tied to the noise of each function's mean."""
        units, size = self.measure(x, draws), len(draws)
        parts = (*self.problem.objective.parts, *self.problem.inequality.parts)
        shares = np.array([p.tail.share if p.tail else 1.0 for p in parts for _ in range(p.size)])
        epsilons = 0.4 * units.rows / shares / np.sqrt(np.maximum(shares * size, 4))
        if self.settings.smoothing is not None:
            epsilons = np.full(len(shares), self.settings.smoothing / size)
        return Approximation(
            self.problem, draws, weights, sharpness * epsilons, self.pool, self.spend
        )

    def tolerances(self, size: int) -> Array:
        """δ₁Δ(N) and δ₂Δ(N)."""
        delta, shrink = self.settings.delta, self.settings.shrink
        delta = np.array([1e-4, 1e-4]) if delta is None else delta
        return np.asarray(delta * (size**-0.5 if shrink is None else shrink ** len(self.stages)))


def _improved(before: Array, after: Array, least_gain: float) -> bool:
    """Whether a step lowered the violation or, without raising it much, the objective."""
    was, now = before[1:].max(initial=0.0), after[1:].max(initial=0.0)
    if was > FEASIBLE and now < was * (1 - least_gain):
        return True
    return bool(after[0] < before[0] - 1e-10 and now <= max(was, FEASIBLE) and was <= FAR)


def solve_stage(
    search: Search, approximation: Approximation, x: Array, accuracy: float
) -> tuple[str, View, Array]:
    """Apply the map until Step 2's test passes. Returns how the stage ended, and its point y."""
    size, choice, zero = len(approximation.draws), search.choice, np.zeros(len(x))
    allowed = search.tolerances(size)
    view, y = search.view(approximation, choice.start(approximation, x)), zero
    for count in range(1, search.map.patience + 1):
        next(search.ticks)
        before = view.values(y)
        y, ended = search.map(view, y, accuracy)
        stuck = not _improved(before, view.values(y), search.map.least_gain)
        if (resumed := choice.update(approximation, view.x(y))) is not None:
            view, y, ended, stuck = search.view(approximation, resumed), zero, False, False
        model = view.model(y)
        theta, psi = solve_dual(model)[0], model.violation
        active = max(len(term.draws) for term in approximation.terms)
        search.run.record(
            view.x(y), view.levels(y)[1, 0], samples=size, active=active, theta=theta, psi=psi
        )
        passed = theta >= -allowed[0] and psi <= allowed[1]
        if passed and (ended or stuck or search.settings.delta is not None):
            return "solved", view, y
        if stuck:
            if psi > max(allowed[1], FEASIBLE):
                return "infeasible", view, y
            return "solved" if is_kink(view, y, max(allowed[0], 1e-8)) else "stalled", view, y
        if count % search.map.refresh == 0:
            search.measure(x := view.x(y), approximation.draws)
            view, y = search.view(approximation, x), zero
    return "stalled", view, y


def sampling_errors(stages: list[dict[str, Any]], units: Units, n: int) -> tuple[float, float]:
    """Estimated relative errors of the last stage's point: in the objective, and in x."""
    last, gaps, moves = stages[-1], [], []
    for old, new in zip(stages[-4:-1], stages[-3:], strict=True):
        a, b = old["samples"], new["samples"]
        factor = a * b / max(b - a, 1) / last["samples"]
        gaps.append(factor * new["gain"])
        moves.append(factor * np.sum(((new["x"] - old["x"]) / units.x)[:n] ** 2))
    size = max(abs(last["fun"]), units.rows[0])
    length = max(float(np.linalg.norm((last["x"] / units.x)[:n])), 0.3)
    return (2 * max(gaps) + last["noise"]) / size, 2 * math.sqrt(max(moves)) / length


def _stage_report(view: View, y: Array, previous: Array) -> dict[str, Any]:
    """A stage's point, what it gained on the point before, and what noise and smoothing cost."""
    approximation, x, weights, levels = (
        view.approximation,
        view.x(y),
        multipliers(view, y),
        view.levels(y),
    )
    noise, size = 0.0, len(approximation.draws)
    if (weights[1:] * approximation.problem.inequality.random).any():
        draws = approximation.draws[:65_536]
        values = [
            approximation.problem.inequality.values(x, part) @ weights[1:]
            for part in np.array_split(draws, 1 + len(draws) // 8192)
        ]
        noise = float(np.concatenate(values).std() / math.sqrt(size))
    return {
        "samples": size,
        "x": x,
        "fun": float(levels[1, 0]),
        "multipliers": weights[1:],
        "gain": abs(float(weights @ (approximation.levels(previous)[0] - levels[0]))),
        "noise": noise,
        "blur": float(weights @ (levels[0] - levels[2])),
    }


def _is_clearly_infeasible(search: Search, view: View, y: Array, source: Source) -> bool:
    """Whether more draws or less smoothing cannot remove the violation."""
    size = len(view.approximation.draws)
    least = (view.levels(y)[2] / search.measure(view.x(y), view.approximation.draws).rows)[1:].max()
    return bool(
        least > 1e-6
        if size == source.last
        else size >= 1000 and least > 10 / math.sqrt(size * source.share)
    )


def _give_up(search: Search, outcome: str, view: View) -> None:
    if outcome == "infeasible":
        advice = "if the constraints are not convex, try another x0"
        search.run.stop("infeasible", f"No step lowers the violation on the sample; {advice}.")
    if view.failure is not None:
        raise view.failure
    advice = "Check the derivatives with check_gradients, and state kinks with Maximum."
    search.run.stop("stalled", f"The steps no longer help, though θ is not near zero. {advice}")


def _finish(search: Search, source: Source, error: float | None) -> None:
    size, rtol = search.stages[-1]["samples"], search.settings.rtol
    if error is None:
        what = f"all {size:,} scenarios" if source.exact else f"{size:,} draws"
        search.run.stop("converged", f"The point is stationary for {what}.")
    text = f"With {size:,} draws the objective's relative error is about {error:.1g}"
    if rtol is not None and error > rtol:
        search.run.stop("max_iter", f"{text}; give a larger `samples` to reach rtol.")
    search.run.stop("converged", f"{text}.")


def run_stages(search: Search, source: Source, x: Array) -> None:
    """Solve ever better approximations, until a rule or a limit stops the run."""
    settings, size, sharpness, stalls, error = search.settings, source.first, 1.0, 0, None
    rtol = settings.rtol or (1e-5 if source.exact or settings.samples else 1e-3)
    while True:
        approximation = search.approximate(x, *source.take(size), sharpness)
        last = size == source.last
        accuracy = 1e-12 if last and source.exact else min(1e-4 / size, 1e-7)
        try:
            outcome, view, y = solve_stage(search, approximation, x, accuracy)
        except Diverged:  # a small sample can be unbounded by chance
            if last or size * source.share >= 20_000:
                search.run.stop("unbounded", "The objective falls without limit on the sample.")
            size = source.after(size)
            continue
        stalls = stalls + 1 if outcome == "stalled" else 0
        if stalls == 4 or (
            outcome == "infeasible" and _is_clearly_infeasible(search, view, y, source)
        ):
            _give_up(search, outcome, view)
        if outcome == "solved":
            search.stages.append(_stage_report(view, y, x) | {"nit": len(search.run.history)})
        x, units, stage = view.x(y), search.units, search.stages[-1:]
        if (
            outcome == "solved"
            and units
            and len(search.stages) >= 4
            and sharpness == 1
            and not (settings.samples or source.exact)
        ):
            error, in_x = sampling_errors(search.stages, units, search.problem.decisions)
            last = last or (error <= rtol and in_x <= 10 * rtol)
        if not last:
            size = source.after(size)
            continue
        # The sample is final. Sharpen the smoothing, and confirm the point in fresh units.
        source.last, room = size, rtol * max(abs(search.run.fun), 0.01 * view.units.rows[0])
        confirmed = len(search.stages) > 2 or (stage and stage[0]["gain"] <= room)
        if outcome == "solved" and (
            settings.delta is not None
            or (confirmed and (settings.smoothing or stage[0]["blur"] <= room))
        ):
            _finish(search, source, error)
        if sharpness < 1e-8:
            _give_up(search, outcome, view)
        sharpness /= 5


def solve_in_stages(
    problem: ExpectationProblem,
    settings: Settings,
    choice: AllDraws,
    run: Monitor,
    rng: Seed,
    x0: Any,
    workers: Workers,
) -> Result:
    """Run the stages from x0, moved onto the linear constraints."""
    if problem.equality.size:
        allowed = "give linear ones as A_eq, or use 'sqp' or 'penalty'"
        raise InputError(f"method {run.method!r} cannot handle `equality`; {allowed}")
    source, start, region = Source(problem, settings, rng), problem.point(x0, "x0"), problem.region
    with open_pool(workers) as pool, run:
        search = Search(problem, settings, choice, run, pool)
        x = project(np.clip(start, region.low, region.high), region)
        if x is None:
            run.stop("infeasible", "The bounds and linear constraints have no point in common.")
        run.x = x = np.clip(x, region.low, region.high)
        draws, weights = source.take(source.first)
        run.fun = float(weights @ problem.objective.values(x, draws)[:, 0])
        run_stages(search, source, x)
    stages = search.stages
    if run.status == "converged" and np.array_equal(run.x, start):
        run.message += " No step left x0, which may be a maximum or a plateau; try another."
    if stages and run.status in ("max_iter", "time_limit", "interrupted"):
        run.x, run.fun = stages[-1]["x"], stages[-1]["fun"]  # a half-solved stage may be worse
    whole = source.exact and run.status == "converged"
    details = {"stages": stages, "samples": stages[-1]["samples"] if stages else 0}
    return run.result(details=details, fun_kind="exact" if whole else "in-sample")
