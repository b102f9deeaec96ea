"""The problem without its integrality: the source of the cuts in branch and cut."""

import copy
from dataclasses import replace

import numpy as np

from stochlit.core.checks import Array, Mask
from stochlit.twostage.effort import TRIAL_DRAWS
from stochlit.twostage.first_guess import first_guess
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.lshaped.box import natural_widths
from stochlit.twostage.lshaped.cuts import Cuts
from stochlit.twostage.lshaped.descent import descend
from stochlit.twostage.lshaped.passes import SampleAverage
from stochlit.twostage.oracle.blocks import prepared_oracle, solve_in_blocks
from stochlit.twostage.problem import TwoStageProblem

PASSES = 150  # typical of a tree; used only to plan the effort
MOST_GROUPS = 64  # cuts in a pass; each one is carried through the whole tree


def linking(problem: TwoStageProblem) -> Mask:
    """The entries of x that the second stage sees."""
    seen = np.r_[problem.T.nonzero()[1], problem.placed["T"].columns]
    return np.isin(np.arange(len(problem.c)), seen)


def has_whole_links(problem: TwoStageProblem) -> bool:
    """Whether branching on x can settle the second stage's cost."""
    return not problem.y_integrality.any() or bool(problem.integrality[linking(problem)].all())


def relaxed(problem: TwoStageProblem) -> TwoStageProblem:
    loose = copy.copy(problem)
    loose.integrality, loose.is_integer = np.zeros(len(problem.c), bool), False
    loose.y_integrality = np.zeros(len(problem.q), bool)
    return loose


class Relaxation(SampleAverage):
    """The scenarios' average with continuous recourse. It books its work, and keeps its cuts."""

    def __init__(self, bracket: Bracket) -> None:
        self.bracket, problem = bracket, relaxed(bracket.problem)
        N = len(bracket.draws)
        trial = bracket.draws[np.unique(np.linspace(0, N - 1, TRIAL_DRAWS).astype(int))]
        self.start = first_guess(problem, trial)
        self.widths = natural_widths(problem, self.start, trial)
        oracle, price = prepared_oracle(problem, self.start, trial, PASSES * N * bracket.repeats)
        scenarios = bracket.draws, bracket.weights
        super().__init__(oracle, price, scenarios, bracket.pool, MOST_GROUPS)
        self.pass_work = N * price + 2000
        self.made: list[tuple[Array, Cuts]] = []

    def cuts(self, x: Array, hasty: bool = False) -> Cuts:
        """A pass, which is never hasty: the tree needs a cut from every group."""
        self.made.append((x, cuts := super().cuts(x)))
        self.bracket.work += self.pass_work
        self.bracket.solved += self.size
        return cuts

    def minimize(self) -> str:
        """Run the L-shaped method, which leaves good cuts around the relaxation's optimum."""
        *_, state = descend(self, self.start, self.widths, lambda value: 1e-4 * abs(value))
        if state.status == "converged":
            self.bracket.prove(state.lower)
        self.start = state.x
        if self.oracle.compiled:  # plans lie so far apart that the mean draw's basis is nearer
            self.parts = [replace(part, bases=None) for part in self.parts]
        return state.status

    def values(self, x: Array) -> Array:
        """Each scenario's relaxed cost."""
        self.bracket.work += self.pass_work
        return solve_in_blocks(self.oracle.fork(), x, self.bracket.draws, self.pool).values
