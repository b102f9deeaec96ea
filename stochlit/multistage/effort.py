"""Which method suits a problem, and how large a tree each can take."""

from stochlit.core.errors import InputError
from stochlit.multistage.model.branches import most_outcomes, node_counts, tree_nonzeros
from stochlit.multistage.problem import MultistageProblem

SMALL, SMALL_INTEGER = 1.5e5, 1e6  # nonzeros of an extensive form that is the best way
MOST_NONZEROS, MOST_NODES = 5e7, 2e7
SAMPLED_SHARE = 2e-3  # of those limits, for a tree that is drawn
FEW_NODES = 2000


def listed_size(
    problem: MultistageProblem,
    samples: int | str | None,
    method: str,
    most: float,
    by_nodes: bool = False,
) -> int | str:
    """The outcomes of each stage, for a method that lists its tree."""
    periods = problem._periods

    def measure(size: int | str) -> float:
        return sum(node_counts(periods, size)) if by_nodes else tree_nonzeros(periods, size)

    if samples is None and most_outcomes(periods) == float("inf"):
        sizes = 2, 3, 4, 6, 10, 20, 50, 100, 300, 1000
        samples = max(size for size in sizes if size == 2 or measure(size) <= SAMPLED_SHARE * most)
    size = samples or "all"
    if measure(size) > most and (isinstance(size, int) or most_outcomes(periods) < float("inf")):
        nodes = sum(node_counts(periods, size))
        raise InputError(
            f'method "{method}" would list a tree of {nodes:.3g} nodes; use "sddp", or give a '
            "smaller `samples` for each stage"
        )
    return size


def choose(problem: MultistageProblem, samples: int | str | None) -> str:
    periods = problem._periods
    if most_outcomes(periods) > (samples if isinstance(samples, int) else 1e18):
        return "sddp"
    if tree_nonzeros(periods) <= (SMALL_INTEGER if problem.is_integer else SMALL):
        return "extensive"
    # Sampled paths pay where one cut serves many nodes.
    regimes = sum(len(period.kinds) for period in periods[:-1])
    counts = node_counts(periods)
    shares = sum(counts[:-1]) > 2 * regimes and sum(counts) > FEW_NODES
    return "sddp" if shares or sum(counts) > MOST_NODES else "nested"
