"""How a method leaves its policy with the run, so that any ending has a certificate."""

from collections.abc import Callable, Sequence

from stochlit.core.checks import Array
from stochlit.core.estimates import Estimate
from stochlit.core.monitor import Monitor
from stochlit.core.results import Certificate
from stochlit.core.sampling import streams
from stochlit.multistage.judging.certificate import certificate, cost_of, listed_cost
from stochlit.multistage.judging.sweep import Sweep
from stochlit.multistage.judging.walk import PolicySimulator
from stochlit.multistage.model.branches import Branches
from stochlit.multistage.policy.policy import Policy
from stochlit.multistage.problem import MultistageProblem


def scope(problem: MultistageProblem, tree: Sequence[Branches]) -> str:
    if not all(table.listed for table in tree):
        return "a sampled tree"
    count = problem.distribution.count or 0
    return f"all {count:,} scenarios" if 1 < count < 10**12 else "the whole tree"


def hand_over(
    run: Monitor, policy: Policy, x: Array, bound: float, found: Sweep | None = None
) -> None:
    """Make a policy the run's answer. `bound` and `found` are about the tree that it came from."""
    problem, value = run.problem, found.cost if found else bound
    run.policy, run.x, run.fun = policy, x + 0.0, problem.sign * value + problem.constant
    run.details = {"bound": problem.sign * bound + problem.constant}
    run.sampled, run.certificate = True, None
    if found and policy._bound and not policy._bound.samples:
        run.sampled = False
        run.certificate = certificate(
            problem, listed_cost(problem, found), policy._bound, run.confidence
        )


def certify_policy(run: Monitor, bound: Callable[[], Estimate | None] | None = None) -> None:
    """Let the final policy be judged on fresh paths, unless it has a certificate by then.

    `bound` is called for a policy that has none.
    """
    rng = streams(run.rng, 1)[0]

    def certifier(_: Array) -> Certificate:
        if run.certificate:
            return run.certificate
        with run.part(0.3 if bound else 0.9, rng=rng).open() as part:
            cost = cost_of(PolicySimulator(run.problem, run.policy), part)
        if bound and not run.policy._bound:
            run.policy._bound = bound()
        return certificate(run.problem, cost, run.policy._bound, run.confidence)

    run.certifier = certifier
