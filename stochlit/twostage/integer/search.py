"""The searches that narrow a bracket, and how they share the work on one problem.

Whether HiGHS's cuts or decomposition suit a model better cannot be told from its sizes. So HiGHS
may first look at a few nodes of a small extensive form. Decomposition then gets about the work that
HiGHS would need at best, and more only while it gains ground. At last HiGHS starts from its plan.
All work is counted, and none is timed.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from stochlit.core.errors import SolverError
from stochlit.linear.highs import MANY
from stochlit.twostage.effort import LISTED_NONZEROS, MOST_NONZEROS, SAMPLED_NONZEROS, nonzeros_each
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.hedging.rounds import hedge
from stochlit.twostage.integer.relaxation import Relaxation, has_whole_links
from stochlit.twostage.integer.tree.growth import Tree, grow
from stochlit.twostage.integer.whole import form_size, form_work, search_whole
from stochlit.twostage.lshaped.passes import has_ray
from stochlit.twostage.problem import TwoStageProblem

STEP_WORK = 1e5  # rough microseconds between two reports from the tree
FEWEST_FOR_TREE, FEWEST_FOR_HEDGING = 5, 20  # scenarios
SAMPLE_NODES = 200  # of HiGHS, on a sample whose optimum is not worth proving
MANY_INTEGERS = 20
TINY = 2000  # nonzeros of an extensive form


def branch(bracket: Bracket) -> Iterator[None]:
    """Grow the tree, and pause after each better plan and each stretch of work."""
    relaxation = Relaxation(bracket)
    if (status := relaxation.minimize()) != "converged":
        bracket.prove(np.inf if status == "infeasible" else -np.inf)
        return
    tree, start = Tree(bracket, relaxation), bracket.guess
    if start is not None:
        tree.cutter.cut_at_plan(start)
        if tree.candidates and tree.cutter.relaxed_cost(start) < np.inf:
            tree.candidates.advance(start, -np.inf)
        yield
    value, end = bracket.value, bracket.work + STEP_WORK
    while tree.nodes.any_below(bracket.cutoff):
        grow(tree)
        if bracket.value < value or bracket.work > end:
            yield
            value, end = bracket.value, bracket.work + STEP_WORK
    bracket.prove(tree.nodes.bound)
    yield


def follow(bracket: Bracket, name: str, most: float = np.inf, patient: bool = False) -> None:
    """Run a search until it ends, or has done `most` work; if `patient`, while it gains ground."""
    start, marks = bracket.work, list[tuple[float, float]]()
    for _ in (branch if name == "branch-and-cut" else hedge)(bracket):
        bracket.step(search=name)
        marks.append((spent := bracket.work - start, bracket.lower))
        if bracket.closed or (spent > most and not (patient and _is_gaining(bracket, marks))):
            return


def _is_gaining(bracket: Bracket, marks: list[tuple[float, float]]) -> bool:
    """Whether the bound, at its pace in the last half of the work, needs only a few more."""
    spent, lower = marks[-1]
    earlier = next((bound for work, bound in reversed(marks) if work <= spent / 2), -np.inf)
    goal = min(bracket.value, bracket.hope if bracket.hope > lower else np.inf)
    return bool(goal - lower < 4 * (lower - earlier))


def integer_size(problem: TwoStageProblem) -> int | str:
    """The default sample: all scenarios, if a search can go through them in minutes."""
    count, width = problem.distribution.count, sum(problem.W.shape)
    if count is not None and (
        count * nonzeros_each(problem) <= LISTED_NONZEROS
        or count <= np.clip(4e6 / width, 100, 10_000)
    ):
        return "all"
    return int(np.clip(2**17 // width, 100, 500 if problem.y_integrality.any() else 2000))


def decomposition_for(problem: TwoStageProblem, count: int) -> str | None:
    """The search that suits so many scenarios, or None if only the extensive form does."""
    if (size := count * nonzeros_each(problem)) <= TINY:
        return None
    rows, whole = problem.region.A.shape[0], problem.integrality.sum()
    if has_whole_links(problem):
        # A first stage with many integers and rows of its own needs HiGHS's cuts more than ours.
        if whole >= MANY_INTEGERS and 2 * rows >= whole and size <= SAMPLED_NONZEROS:
            return None
        return "branch-and-cut" if count >= FEWEST_FOR_TREE else None
    return "hedging" if count >= FEWEST_FOR_HEDGING else None


def _first_nodes(problem: TwoStageProblem, name: str, size: int) -> int:
    """HiGHS's nodes before a search. Its cuts are best on a small form with many integers in x."""
    if size > SAMPLED_NONZEROS:
        return 0
    if name == "hedging":
        return 1 if size > SAMPLED_NONZEROS / 3 else 100
    return 100 if problem.integrality.sum() >= MANY_INTEGERS else 0


def narrow(bracket: Bracket, nodes: int = MANY) -> None:
    """Close the bracket by all means. A limit on HiGHS's `nodes` also limits the other work."""
    name, size = decomposition_for(bracket.problem, len(bracket.draws)), form_size(bracket)
    if not name or has_ray(bracket.problem, bracket.draws):
        if not bracket.closed:
            search_whole(bracket, nodes)
        return
    fits = size <= MOST_NONZEROS / 10
    if first := _first_nodes(bracket.problem, name, size):
        search_whole(bracket, min(nodes, first))
    if not bracket.closed:
        most = form_work(bracket) * (10 if name == "hedging" else 1)
        with suppress(SolverError):
            follow(bracket, name, most if fits or nodes < MANY else np.inf, name != "hedging")
    if not bracket.closed and (fits if nodes == MANY else size <= SAMPLED_NONZEROS and not first):
        search_whole(bracket, nodes)
