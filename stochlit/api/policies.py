"""Where the questions about a policy differ from those about a decision."""

from typing import Any

from stochlit.core.run.settings import Run
from stochlit.multistage.interface import simulator
from stochlit.multistage.judging.walk import PolicySimulator
from stochlit.multistage.problem import MultistageProblem


def is_multistage(problem: object) -> bool:
    return isinstance(problem, MultistageProblem)


def follow(problem: Any, x: Any, run: Run, name: str = "x") -> PolicySimulator:
    """A policy's simulator. Finding one after a first decision leaves the run's draws alone."""
    return simulator(problem, problem.point(x, name), run.part(rng=run.rng.spawn(1)[0]))
