"""Plans whose integer second stages are solved only as far as they stay in the running."""

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.pricing import ROUGH_GAP, Pricing
from stochlit.twostage.integer.relaxation import Relaxation, linking

FIRST_SHARE = 1 / 32  # of the scenarios; each later portion doubles what is done


class Candidate:
    """Starts from each scenario's relaxed cost, and replaces those by the exact ones.

    `extra` is by how much that has raised the expected cost so far.
    """

    def __init__(self, pricing: Pricing, x: Array, relaxed: Array) -> None:
        self.pricing, self.x, self.values = pricing, x, relaxed.copy()
        self.order, self.done = np.random.default_rng(0).permutation(len(relaxed)), 0
        self.extra, self._y = 0.0, list[Array]()

    @property
    def finished(self) -> bool:
        return self.done == len(self.order) or not np.isfinite(self.extra)

    @property
    def projected(self) -> float:
        """What `extra` will be, if the other scenarios are like those that are done."""
        share = self.pricing.bracket.weights[self.order[: self.done]].sum()
        return self.extra / share if share else 0.0

    def advance(self) -> None:
        count = max(self.done, int(FIRST_SHARE * len(self.order)), 2)
        which = self.order[self.done : self.done + count]
        exact, y = self.pricing.solve(self.x, which)
        rise = self.pricing.bracket.weights[which] @ np.nan_to_num(exact - self.values[which])
        self.extra = np.inf if (exact == np.inf).any() else self.extra + float(rise)
        self.values[which], self.done = exact, self.done + len(which)
        self._y.append(y)

    def offer(self, x: Array) -> None:
        """Offer a plan with this candidate's second stages."""
        if np.isfinite(self.extra):
            self.pricing.offer(x, self.values, np.vstack(self._y)[np.argsort(self.order)])


class Candidates:
    """All such plans. Those that differ only where the second stage does not look share one."""

    def __init__(self, bracket: Bracket, relaxation: Relaxation) -> None:
        self.bracket, self.relaxation, self.pricing = bracket, relaxation, Pricing(bracket)
        self._links, self._due = linking(bracket.problem), 0.0
        self._roughed: Array | None = None
        self._known: dict[bytes, Candidate] = {}

    def price_roughly(self) -> None:
        """Now and then, give the most promising plan second stages that are merely good.

        Those are quick to find. They let the tree close nodes, and a run that is cut short has a
        plan with a gap.
        """
        bracket, x = self.bracket, self.bracket.guess
        if (
            x is None
            or x is self._roughed
            or bracket.work < self._due
            or bracket.hope >= bracket.cutoff
        ):
            return
        started, self._roughed = bracket.work, x
        usual = max(abs(bracket.hope - bracket.c @ x), bracket.scale / 10)
        self.pricing.try_plan(x, ROUGH_GAP * usual)
        self._due = bracket.work + 4 * (bracket.work - started)

    def advance(self, x: Array, relaxed: float) -> tuple[float, bool]:
        """Go on while the plan looks like the best. Returns `extra`, and whether that is final."""
        if (key := x[self._links].tobytes()) not in self._known:
            self._known[key] = Candidate(self.pricing, x, self.relaxation.values(x))
        candidate = self._known[key]
        while not candidate.finished:
            candidate.advance()
            if relaxed + candidate.projected >= self.bracket.cutoff:
                break
        if candidate.finished:
            candidate.offer(x)
        return candidate.extra, candidate.finished
