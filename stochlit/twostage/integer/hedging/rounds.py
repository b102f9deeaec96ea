# Generated from book/inside/integer_search.ipynb; edit that, not this.
"""Progressive hedging among mixtures of plans, with the Lagrangian bound of its prices."""

from collections.abc import Iterator

import numpy as np

from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.hedging.hull import Hull, spread
from stochlit.twostage.integer.hedging.plans import Planner
from stochlit.twostage.integer.hedging.subproblems import Subproblems

MOST_ROUNDS = 200


def hedge(bracket: Bracket) -> Iterator[None]:
    """Narrow the bracket, and pause after each round. It ends when the prices have settled."""
    weights, N = bracket.weights, len(bracket.draws)
    scenarios, prices = Subproblems(bracket), np.zeros((N, len(bracket.c)))
    replies = scenarios.solve(prices, np.full(N, np.inf))
    bracket.prove(best := replies.bound(weights))
    if not np.isfinite(best):
        return
    hull, mean, units = Hull(weights, replies), weights @ replies.x, spread(bracket, replies.x)
    (planner := Planner(bracket, units)).consult(mean, replies.x)
    yield
    # The first penalty on the scenarios' disagreement is about twice what that may be worth.
    worth = min(bracket.value - best, abs(bracket.c * units).sum() + 0.1 * abs(best)) or 1.0
    rho, quiet = 2 * worth / max(weights @ (((replies.x - mean) / units) ** 2).sum(axis=1), 0.1), 0
    for _ in range(MOST_ROUNDS):
        started = bracket.work
        mean, distances = hull.hedge(prices, units, rho)
        trial = prices + rho * distances / units
        hoped = max(float(weights @ (known := hull.least(trial))) - best, 0.0)
        hull.add(replies := scenarios.solve(trial, known, gap=hoped / 20))
        bracket.prove(bound := replies.bound(weights))
        bracket.work += hull.work
        gained = bound + hoped / 20 - best
        if gained > 0.1 * hoped:
            prices, best = trial, best + gained
        rho *= 1.5 if gained > hoped / 2 else 0.75 if -np.inf < gained < -hoped / 2 else 1
        planner.consult(mean, hull.plans)
        planner.polish((bracket.work - started) * (3 if quiet else 0.3))
        quiet = quiet + 1 if hoped < 0.02 * min(bracket.value - best, worth) else 0
        rho *= 4 if quiet else 1  # the prices may only have been held back
        yield
        if quiet == 4:
            return
