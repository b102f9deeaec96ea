"""Nested decomposition: every pass goes through the whole tree."""

from functools import partial
from typing import Unpack

from stochlit.core.finish import finish
from stochlit.core.monitor import SEARCH_SHARE, Monitor
from stochlit.core.results import Result
from stochlit.core.run.settings import Settings
from stochlit.multistage.effort import MOST_NODES, listed_size
from stochlit.multistage.ending import certify_policy
from stochlit.multistage.model.branches import draw_tree
from stochlit.multistage.problem import MultistageProblem
from stochlit.multistage.search import Search, unboundedness

__all__ = ["nested"]


def nested(
    problem: MultistageProblem, *, sampling: str | None = None, **settings: Unpack[Settings]
) -> Result:
    """Follow the policy through the whole tree, cut at every state that it reaches, and repeat.

    `rtol` (10⁻⁷) is the relative distance between the bounds at which to stop. A row of the history
    has the best policy's cost as `fun`, and the `bound`. `samples` is the most outcomes of one
    stage; a law with more is sampled, and the certificate then has no gap. With integers, the
    cuts come from the relaxation and may leave a gap.
    """
    with Monitor("nested", problem, settings, SEARCH_SHARE) as run:
        size = listed_size(problem, run.samples, "nested", MOST_NODES, by_nodes=True)
        rtol, tree = run.setting("rtol", 1e-7), draw_tree(problem._periods, size, run.rng, sampling)
        search = Search(run, tree)
        certify_policy(run)
        with unboundedness(run, partial(nested, sampling=sampling)):
            try:
                search.restart()
                for _ in run.iterations():
                    found = search.look()
                    assert found
                    going = not search.is_closed(rtol) and search.learn_from(found, rtol)
                    search.show_best(not going)
                    run.record(run.x, run.fun, bound=run.details["bound"])
                    if not going or search.is_closed(rtol):
                        run.stop(*search.verdict(rtol))
            finally:
                if run.policy:
                    search.show_best(last=False)
    return finish(run)
