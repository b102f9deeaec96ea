"""The method that solves the whole tree as one program."""

from bisect import bisect_left
from typing import Unpack

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import SolverError
from stochlit.core.estimates import known
from stochlit.core.finish import finish
from stochlit.core.monitor import SEARCH_SHARE, Monitor
from stochlit.core.results import Result
from stochlit.core.run.deadline import Deadline
from stochlit.core.run.settings import Settings
from stochlit.core.run.workers import Pool
from stochlit.linear.highs import MANY
from stochlit.linear.program import LinearProgram
from stochlit.multistage.effort import MOST_NONZEROS, listed_size
from stochlit.multistage.ending import certify_policy, hand_over, scope
from stochlit.multistage.judging.sweep import sweep
from stochlit.multistage.model.branches import Branches, draw_tree
from stochlit.multistage.model.period import root
from stochlit.multistage.model.tree import Tree
from stochlit.multistage.policy.plan import plan_rules
from stochlit.multistage.policy.policy import Policy
from stochlit.multistage.problem import MultistageProblem

__all__ = ["extensive"]


def extensive(
    problem: MultistageProblem, *, sampling: str | None = None, **settings: Unpack[Settings]
) -> Result:
    """Solve the extensive form with HiGHS, with integers if there are any.

    The policy looks its decisions up in the solution. Anywhere else it solves the rest of the tree
    afresh. `samples` is as for `nested`; `rtol` and `max_iter` are as with two stages.
    """
    with Monitor("extensive", problem, settings, SEARCH_SHARE) as run:
        size = listed_size(problem, run.samples, "extensive", MOST_NONZEROS)
        branches = draw_tree(problem._periods, size, run.rng, sampling)
        tree = Tree(problem._periods, branches[1:], root())
        limit = "mip_max_nodes" if problem.is_integer else "simplex_iteration_limit"
        options = {"mip_rel_gap": run.setting("rtol", 1e-7), limit: run.setting("max_iter", MANY)}
        program, run.nfev = tree.program(**options), sum(len(a.weights) for a in tree.levels)
        certify_policy(run)
        run.deadline.check()

        def record(solution: Array, value: float) -> None:
            run.record(tree.decisions(solution)[0][0], problem.sign * value + problem.constant)

        try:
            outcome = program.solve(long=True, watcher=record)
        finally:  # a run that is cut short keeps its best plan
            run.nit, run.x, run.fun = program.pivots, run.x * np.nan, np.nan
            if program.has_point:
                with Deadline().enforced():
                    _keep(run, tree, branches, program)
        message = f"HiGHS's status is {outcome!r} on {scope(problem, branches)}."
        if outcome == "unbounded":
            run.x, run.fun, run.policy = run.x * np.nan, np.nan, None
            message += problem._if_unbounded
        elif outcome == "infeasible":
            message += f" No policy gets through stage {_first_failure(problem, branches)}."
        elif program.has_point and not run.history:
            with run.stoppable():  # it is too late for the callback to stop anything
                run.record(run.x, run.fun)
        run.stop("converged" if outcome == "optimal" else outcome, message)
    return finish(run)


def _keep(run: Monitor, tree: Tree, branches: list[Branches], program: LinearProgram) -> None:
    decisions, listed = tree.decisions(program.x), all(table.listed for table in branches)
    rules = plan_rules(tree, branches[1:], decisions, tree.duals(program))
    policy = Policy(rules, known(program.bound) if listed else None, run.problem._mark)
    found = sweep(rules, branches, Pool())
    if not found or found.failing:
        raise SolverError("HiGHS's plan breaks a row")
    hand_over(run, policy, decisions[0][0], program.bound, found)


def _first_failure(problem: MultistageProblem, branches: list[Branches]) -> int:
    def fails(t: int) -> bool:
        tree = Tree(problem._periods[: t + 1], branches[1 : t + 1], root())
        return tree.program(costly=False).solve() == "infeasible"

    return bisect_left(range(len(branches) - 1), True, key=fails)
