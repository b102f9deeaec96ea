"""The working method: iterations, looks, and a larger sample where that would help."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Unpack

import numpy as np

from stochlit.core.checks import as_count
from stochlit.core.errors import InputError
from stochlit.core.finish import finish
from stochlit.core.monitor import SEARCH_SHARE, Monitor
from stochlit.core.results import Result
from stochlit.core.run.deadline import Deadline
from stochlit.core.run.settings import Settings
from stochlit.core.sampling import streams
from stochlit.multistage.ending import certify_policy
from stochlit.multistage.learning.passes import iterate
from stochlit.multistage.model.branches import MOST_LISTED, draw_tree, most_outcomes
from stochlit.multistage.problem import MultistageProblem
from stochlit.multistage.sddp.stopping import USUAL_WORK, Stopping
from stochlit.multistage.search import Search, unboundedness

OWN_SHARE = 0.4  # of the time, for the iterations on a sampled tree
SIZES = 64, 256, 1024  # draws for each stage, where the outcomes cannot be listed


def sddp(
    problem: MultistageProblem,
    *,
    sampling: str | None = None,
    replications: int = 8,
    **settings: Unpack[Settings],
) -> Result:
    """Cut along drawn paths, until the policy's certified gap is within `rtol`.

    By default that is 1% of the objective, or of its standard deviation if that is larger. Where
    the policy's cost can be listed, the run goes on to 10⁻⁷, or to 10⁻⁴ if that takes long. Without
    `max_iter` or `time_limit` it stops after a few minutes' work. A row of the history has the
    `bound`, also as `fun`. With integers, the cuts come from the relaxation and may leave a gap.

    Parameters
    ----------
    samples : the most outcomes that a stage may have; a law with more is sampled. By default, up
        to 2,000 are listed, and a sample grows from 64 to 1,024.
    sampling : as for `l_shaped`.
    replications : for sampled data, the number of further trees that give the statistical bound.
        With 0 there is no gap, and the run ends when its own tree's bound is flat.
    """
    if as_count("replications", replications, 0) == 1:
        raise InputError("replications must be 0, or at least 2; got 1")
    outcomes, samples = most_outcomes(problem._periods), settings.get("samples")
    listed = samples == "all" or outcomes <= (samples if isinstance(samples, int) else MOST_LISTED)
    with Monitor("sddp", problem, settings, SEARCH_SHARE) as run:
        sizes = [run.samples] if run.samples else ["all"] if listed else list(SIZES)
        risk, (trees, paths) = 1 - run.confidence, streams(run.rng, 2)
        stopping = Stopping(run, run.setting("rtol"), int(replications), sampling, risk)
        limited = run.setting("max_iter") is not None or run.deadline.left < math.inf
        certify_policy(run, None if listed else stopping.true_bound)
        steps, most = run.iterations(), math.inf if limited else USUAL_WORK
        with unboundedness(run, partial(sddp, sampling=sampling)):
            for size in sizes:
                search = Search(run, draw_tree(problem._periods, size, trees, sampling))
                stopping.begin(search, size)
                with _keeping_the_last(run):
                    _train(stopping, steps, paths, most)
                stopping.spent += search.learner.work
                if stopping.few_paths or stopping.spent > most / 4:
                    break
            run.stop("stalled", stopping.why_not())
    return finish(run)


def _train(stopping: Stopping, steps: Iterator[int], rng: np.random.Generator, most: float) -> None:
    """Iterate until the run ends, or its tree has no more to teach."""
    run, search = stopping.run, stopping.search
    search.restart()
    # Under a time limit, the trees for a statistical bound need most of the time.
    needs_trees = not search.listed and stopping.replications and run.certify
    seconds = run.deadline.left * (OWN_SHARE if needs_trees else 1)
    for k, _ in enumerate(steps):
        with (end := Deadline(min(seconds, run.deadline.left))).enforced():
            iterate(search.learner, rng, k)
        seconds = end.left
        search.restart()
        run.record(run.x, run.fun, bound=run.details["bound"])
        if search.learner.work > most:
            stopping.give_up()
        if stopping.is_due() and stopping.look():
            return


@contextmanager
def _keeping_the_last(run: Monitor) -> Iterator[None]:
    """If a limit ends the work on a larger tree, the smaller one's finished policy is better."""
    last = {name: getattr(run, name) for name in ("policy", "x", "fun", "details", "certificate")}
    try:
        yield
    finally:
        if last["certificate"] and run.policy and not run.certificate:
            vars(run).update(last)
