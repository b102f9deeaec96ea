"""What happens to a decision in each scenario, and how two decisions differ."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochlit.api.families import family_of
from stochlit.api.policies import follow, is_multistage
from stochlit.core.chance.event import held_rows
from stochlit.core.checks import Array, Indices
from stochlit.core.errors import InputError, warn
from stochlit.core.estimates import Estimate, average, known
from stochlit.core.history.evidence import Evidence, evidence_for
from stochlit.core.history.hearing import Hearing
from stochlit.core.labels.decisions import own_entries, refitted
from stochlit.core.outcomes.simulator import Simulator, listed
from stochlit.core.outcomes.table import MOST_LISTED, MOST_NUMBERS, Outcomes, gathered
from stochlit.core.random_data.forms import form_of
from stochlit.core.random_data.reading import leaves
from stochlit.core.random_data.vectors import Independent, Scenarios
from stochlit.core.run.progress import progress_bar
from stochlit.core.run.settings import Run
from stochlit.core.run.workers import Workers
from stochlit.core.sampling import Sample, Seed
from stochlit.multistage.judging.data import given_moments
from stochlit.multistage.judging.simulation import PathSimulation

DEFAULT_DRAWS = 1000, 10_000


def _risk_neutral(problem: Any, x: Any, samples: int | str | None) -> tuple[Any, Array]:
    """The problem behind a `mean_cvar`, whose second stage is the real one, and x for it."""
    while hasattr(problem, "neutral"):
        problem, x = problem.neutral, own_entries(problem, x)
    return problem, problem.point(x, samples=samples)


def _breach(problem: Any, x: Array, name: str) -> list[str]:
    amount = problem.region.violation(x, getattr(problem, "integrality", None))
    return [f"{name} breaks a bound, a linear constraint or integrality by {amount:.3g}"] * bool(
        amount
    )


def _run_block(job: tuple[Any, Array], task: tuple[Array, Array]) -> dict[str, Any]:
    (problem, x), (table, weights) = job, task
    restated, draws = listed(problem, table)
    found: dict[str, Any] = family_of(problem).simulator(restated, x).outcomes(draws)
    if problem.family == "twostage" and problem.chance:  # the recourse's draws lack their data
        found["held"] = held_rows(problem.chance, x, table)
    none = np.empty((len(table), 0))
    return {"y": none, "duals": none, "held": none > 0, "data": table, "weights": weights} | found


def _own_table(problem: Any) -> Evidence | None:
    """A problem's one table of scenarios, with the rows that cannot happen and all labels."""
    laws = [leaf for law in problem.laws for leaf in leaves(law)]
    if len(laws) != 1 or not isinstance(law := laws[0], Scenarios):
        return None
    rows, weights = form_of(law).listing or (law.values, law.probabilities)
    flat, every = rows.reshape(len(rows), -1), np.full(law.size, True)
    return Evidence(
        problem, flat, every, Independent([]), index=form_of(law).index, weights=weights
    )


class Simulation:
    """The scenarios of one call, which come block by block. `size` counts them."""

    def __init__(self, problem: Any, x: Any, data: Any, run: Run) -> None:
        family, self.run, samples = family_of(problem), run, run.samples
        self.rows = evidence_for(problem, data)
        problem = self.rows.problem if self.rows else problem
        self.problem, self.x = _risk_neutral(problem, x, samples)
        self.rows = self.rows or (_own_table(problem) if samples in (None, "all") else None)
        for breach in _breach(self.problem, self.x, "x"):
            warn(breach)
        simulator = family.simulator(self.problem, self.x)
        self.maximize, self.block = simulator.maximize, simulator.block
        titles = [title for source in self.problem.sources() for title in source.titles]
        self.names = simulator.names | {"data": titles}
        self.width = 2 + sum(map(len, self.names.values()))
        self.block = max(1, min(self.block, 2**22 // self.width))
        if self.rows:
            self.each = self._repeats(self.rows, samples)
            self.size = len(self.rows.rows) * self.each
            return
        law = Independent(self.problem.laws)
        if samples is None:
            fits = (law.count or math.inf) <= min(MOST_LISTED, MOST_NUMBERS // self.width)
            samples = "all" if fits else int(np.clip(self.block, *DEFAULT_DRAWS))
        self.sample = Sample(law, samples, run.rng, block_size=self.block)
        self.size = self.sample.size

    @staticmethod
    def _repeats(rows: Evidence, samples: int | str | None) -> int:
        for note in rows.notes:
            warn(note)
        if isinstance(samples, int) and rows.is_whole:
            warn("samples had no effect, since the rows are the only draws")
        return 1 if rows.is_whole or not isinstance(samples, int) else -(-samples // len(rows.rows))

    def _row_numbers(self, start: int, stop: int) -> Indices:
        return np.arange(start, min(stop, self.size)) // self.each

    def _tasks(self) -> Iterator[tuple[Array, Array]]:
        if not self.rows:
            yield from (block.load(self.sample.distribution) for block in self.sample)
            return
        weights = self.rows.weights
        for start in range(0, self.size, self.block):
            numbers = self._row_numbers(start, start + self.block)
            shares = np.full(len(numbers), 1 / self.size) if weights is None else weights[numbers]
            yield (
                self.rows.draws(numbers, 1, self.run.rng),
                shares / (1 if weights is None else self.each),
            )

    def _outcomes(self, tables: dict[str, Any], start: int) -> Outcomes:
        found = Outcomes(**tables, names=self.names, maximize=self.maximize)
        if not self.rows:
            return found
        numbers, rows = self._row_numbers(start, start + len(found)), self.rows
        return replace(
            found,
            index=None if rows.index is None else rows.index[numbers],
            held_out=rows.held_out[numbers] if rows.own and rows.weights is None else None,
        )

    def _blocks(self) -> Iterator[tuple[int, dict[str, Any]]]:
        start = 0
        with progress_bar(self.run.progress, "simulate", "scenarios", self.size) as bar:
            for tables in self.run.pool.map(_run_block, (self.problem, self.x), self._tasks()):
                yield start, tables
                start += len(tables["costs"])
                bar.update(len(tables["costs"]))

    def __iter__(self) -> Iterator[Outcomes]:
        return (self._outcomes(tables, start) for start, tables in self._blocks())

    def collect(self) -> Outcomes:
        blocks = (tables for _, tables in self._blocks())
        return self._outcomes(gathered(blocks, self.size, self.width), 0)


def simulation(problem: Any, x: Any, data: Any, run: Run) -> Simulation | PathSimulation:
    if is_multistage(problem):
        return PathSimulation(follow(problem, x, run), data, run)
    return Simulation(problem, x, data, run)


def simulate(
    problem: Any,
    x: Any,
    *,
    data: Any = None,
    samples: int | str | None = None,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Outcomes:
    """See what happens to the decision x in each scenario.

    The scenarios are the rows of `data` or of a `History`; or all of a finite distribution, in the
    order given, up to a million; or else `samples` draws, by default 1,000 to 10,000. One `rng`
    gives all decisions the same draws. The arguments are those of `evaluate`. For many stages,
    the scenarios are `Paths`.

    Examples
    --------
    >>> import stochlit as sl
    >>> outcomes = sl.simulate(sl.problems.farmer(), [170, 80, 250])
    >>> outcomes.costs.round()
    array([ -48820., -109350., -167000.])
    """
    with Run(rng=rng, samples=samples, workers=workers, progress=progress).open() as run:
        return simulation(problem, x, data, run).collect()


@dataclass(frozen=True)
class _Difference:
    """Maps draws to f(x) - f(other), and to whether each of the two is +inf and -inf."""

    pair: list[Simulator]

    def __call__(self, draws: Array) -> Array:
        values = np.column_stack([simulator.objective(draws) for simulator in self.pair])
        finite = np.where(np.isfinite(values).all(axis=1, keepdims=True), values, 0.0)
        return np.column_stack([finite[:, 0] - finite[:, 1], values == np.inf, values == -np.inf])


def _with_infinities(estimate: Estimate, shares: Array, maximize: bool) -> Estimate:
    """`shares` says how often x and the other plan have the values +inf, and then -inf."""
    failing, unbounded = shares.reshape(2, 2)[:: -1 if maximize else 1]
    if not shares.any():
        return estimate
    losses = np.where(failing > 0, 1, np.where(unbounded > 0, -1, 0))
    if losses[0] == losses[1]:
        raise InputError(
            "neither x nor other has a finite objective, so they cannot be compared; `simulate` "
            "shows the scenarios in which they have no second stage"
        )
    value = (-1 if maximize else 1) * np.sign(losses[0] - losses[1]) * math.inf
    notes = [
        f"{name} has {fault} second stage in {share:.3g} of the scenarios."
        for fault, both in (("no feasible", failing), ("an unbounded", unbounded))
        for name, share in zip(("x", "other"), both, strict=True)
        if share
    ]
    return replace(known(value, estimate.samples), notes=tuple(notes))


def difference(pair: list[Simulator], hearing: Hearing | None, run: Run) -> Estimate:
    """The first simulator's objective less the second's, on the hearing's rows or on draws."""
    first, block = pair[0], min(simulator.block for simulator in pair)
    if not first.varies:
        return known(_Difference(pair)(first.problem.distribution.draw(run.rng, 1))[0, 0])
    if hearing:
        table = hearing.by_row(hearing.each_draw(_Difference(pair), block))
        estimate, shares = hearing.estimate(table[:, 0]), table[:, 1:].mean(axis=0)
        return _with_infinities(estimate, shares, first.maximize)
    law, affordable = first.problem.distribution, min(s.affordable() for s in pair)
    samples = run.samples or ("all" if (law.count or math.inf) <= 8 * affordable else affordable)
    moments = average(_Difference(pair), Sample(law, samples, run.rng, block_size=block), run)
    return _with_infinities(moments.estimate(run.confidence), moments.mean[1:], first.maximize)


def _policy_difference(problem: Any, x: Any, other: Any, data: Any, run: Run) -> Estimate:
    pair: list[Any] = [follow(problem, x, run), follow(problem, other, run, "other")]
    if data is None:
        return difference(pair, None, run)
    moments = given_moments(_Difference(pair), pair[0], data, run)
    return _with_infinities(moments.estimate(run.confidence), moments.mean[1:], problem.maximize)


def compare(
    problem: Any,
    x: Any,
    other: Any,
    *,
    data: Any = None,
    samples: int | str | None = None,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = 1,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the objective at x less the objective at `other`, on the same draws.

    What the draws do to both plans cancels, so the interval is far shorter than two calls of
    `evaluate` suggest. If it excludes zero, one plan is better. The arguments are `evaluate`'s.

    Examples
    --------
    >>> import stochlit as sl
    >>> round(sl.compare(sl.problems.farmer(), [170, 80, 250], [120, 80, 300]).value)
    -1150
    """
    run = Run(rng=rng, samples=samples, confidence=confidence, workers=workers, progress=progress)
    if is_multistage(problem):
        with run.open():
            return _policy_difference(problem, x, other, data, run)
    family, evidence = family_of(problem), evidence_for(problem, data)
    with run.open():
        hearing, listing = None, run.samples
        if evidence and evidence.weights is None:
            hearing = Hearing(evidence, [x, other], run)
            problem, listing = hearing.problem, "all"
        elif evidence:
            problem = evidence.problem.with_law(evidence.law())
        given = {"x": x, "other": other}
        plans = {name: refitted(problem, plan, name, listing) for name, plan in given.items()}
        pair = [family.simulator(problem, plan) for plan in plans.values()]
        found = difference(pair, hearing, run)
    notes = [f"{text}." for name, plan in plans.items() for text in _breach(problem, plan, name)]
    if pair[0].constrained:
        notes.append("Only the objectives are compared; `validate` checks the other constraints.")
    return replace(found, notes=(*found.notes, *notes))
