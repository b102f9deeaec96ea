# Generated from book/inside/policies.ipynb; edit that, not this.
"""The forward and the backward pass."""

import numpy as np

from stochlit.core.checks import Array
from stochlit.multistage.learning.children import Children
from stochlit.multistage.learning.learner import Learner
from stochlit.multistage.model.paths import pick
from stochlit.multistage.model.trials import Trials


def forward(learner: Learner, rng: np.random.Generator, count: int) -> list[Trials]:
    """Follow the policy on some drawn paths, and return the states that each stage hands on."""
    trials, visited = Trials.start(count), []
    for t, table in enumerate(learner.tree[:-1]):
        outcomes = pick(table.chances, trials.regimes, rng.random(len(trials)))
        trials = learner.advance(t, trials, outcomes)
        visited.append(trials.merged())
    return visited


def cuts_at(children: Children) -> tuple[Array, Array]:
    """For each trial, the value and the slope of the expected future cost."""
    values = np.add.reduceat(children.chances * children.values, children.starts)
    slopes = np.add.reduceat(children.chances[:, None] * children.slopes, children.starts)
    return values, slopes


def backward(learner: Learner, visited: list[Trials]) -> int:
    """From the last stage back, cut at the visited states. Returns the number of new cuts."""
    added = 0
    for t in reversed(range(len(visited))):
        added += learner.add(t, learner.look_ahead(t, visited[t], cuts_at))
    return added


def iterate(learner: Learner, rng: np.random.Generator, k: int) -> None:
    """Iteration k of SDDP."""
    learner.widen(backward(learner, forward(learner, rng, learner.paths(k))))
