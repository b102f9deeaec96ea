"""The candidates of sequential sampling, for a problem with integer variables."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.monitor import Monitor
from stochlit.twostage.certificate.trial import BATCHES
from stochlit.twostage.first_guess import first_guess
from stochlit.twostage.forms import first_stage
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.relaxation import has_whole_links
from stochlit.twostage.integer.search import SAMPLE_NODES, follow, narrow
from stochlit.twostage.integer.whole import form_work
from stochlit.twostage.lshaped.descent import Progress
from stochlit.twostage.oracle.blocks import prepared_oracle

PILOT, MOST_WHOLE = 32, 128  # draws


class IntegerWork:
    """Stands in for a `Decomposition`. `work_each` is a search's latest work for each draw."""

    def __init__(self, run: Monitor, solves: float) -> None:
        self.problem, self.run, problem = run.problem, run, run.problem
        self.trial, self.work_each = problem.distribution.draw(run.rng, PILOT), 0.0
        x = first_guess(problem, self.trial) if (x0 := run.start()) is None else x0
        self.x = first_stage(problem, x)
        self.widths = np.ones(len(x))  # no search here has a box
        if not problem.region.violation(self.x):
            run.x = self.x
        self.prepare(solves)

    def prepare(self, solves: float) -> None:
        self.oracle, self.price = prepared_oracle(self.problem, self.x, self.trial, solves)

    def passes(
        self, scenarios: tuple[Array, Array], rtol: float, prove: bool = False
    ) -> Iterator[tuple[int, Progress]]:
        """The sample's size and its best plan, once; the last plan is the start."""
        size, run = len(scenarios[0]), self.run
        bracket = Bracket(self.problem, *scenarios, lambda v: 10 * rtol * abs(v), run.pool)
        bracket.repeats = BATCHES
        bracket.suggest(self.x)
        if has_whole_links(self.problem) or size <= MOST_WHOLE:
            narrow(bracket, SAMPLE_NODES)
        else:  # a candidate needs no proof, which is what takes HiGHS long
            with suppress(SolverError):
                follow(bracket, "hedging", 5 * form_work(bracket))
        if bracket.x is None and not bracket.closed:
            narrow(bracket)
        run.nfev, self.work_each = run.nfev + bracket.solved, bracket.work / size
        if bracket.x is None or bracket.unbounded:
            status = "infeasible" if bracket.lower == np.inf else "stalled"
            yield (
                size,
                Progress(
                    self.x * np.nan, np.nan, status="unbounded" if bracket.unbounded else status
                ),
            )
        else:
            self.x = bracket.x
            yield size, Progress(bracket.x, bracket.value, bracket.lower, status="converged")
