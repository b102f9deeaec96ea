"""The methods of `MultistageProblem`, and the questions about a policy or a first decision."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from stochlit.core.errors import InputError, SolverError
from stochlit.core.estimates import Estimate, known
from stochlit.core.family import Family
from stochlit.core.results import Certificate, Result
from stochlit.core.run.deadline import OutOfTime
from stochlit.core.run.settings import Run, Settings
from stochlit.core.sampling import streams
from stochlit.multistage.effort import choose
from stochlit.multistage.extensive import extensive
from stochlit.multistage.judging.certificate import certificate, cost_of
from stochlit.multistage.judging.walk import PolicySimulator
from stochlit.multistage.model.identity import model_of
from stochlit.multistage.nested import nested
from stochlit.multistage.policy.policy import Policy
from stochlit.multistage.problem import MultistageProblem
from stochlit.multistage.sddp import sddp

METHODS: dict[str, Callable[..., Result]] = {"sddp": sddp, "nested": nested, "extensive": extensive}


class DeadEnd(InputError):
    """A first decision has no feasible sequel."""


def _solved(problem: MultistageProblem, run: Run) -> Result:
    left = run.passed_on()["time_limit"] or 0.0
    own = Settings(rng=streams(run.rng, 1)[0], workers=run.pool, time_limit=left / 3)
    result = METHODS[choose(problem, None)](problem, **run.passed_on() | own)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def _check_fit(problem: MultistageProblem, policy: Policy) -> None:
    if len(policy) != len(problem._periods):
        raise InputError(
            f"the policy has {len(policy)} stages, and the problem {len(problem._periods)}"
        )
    for t, pair in enumerate(zip(problem._periods, policy._periods, strict=True)):
        ours, theirs = map(model_of, pair)
        for what in (what for what in ours if ours[what] != theirs[what]):
            raise InputError(
                f"the policy is for another model: stage {t} differs in its {what}. Only the laws "
                "may differ; a number that is to be drawn later can be given as Scenarios([number])"
            )


def simulator(problem: MultistageProblem, x: Any, run: Run) -> PolicySimulator:
    """For a policy; or for a first decision, and the best policy that can be found after it."""
    if isinstance(x, Policy):
        if x._mark != problem._mark:
            _check_fit(problem, x)
        return PolicySimulator(problem, x)
    result = _solved(problem := problem._with_first(x), run)
    if result.status == "infeasible":
        raise DeadEnd(f"x cannot be followed by feasible decisions. {result.message}")
    if result.policy is None:
        raise OutOfTime if result.status == "time_limit" else SolverError(result.message)
    return PolicySimulator(problem, result.policy)


def evaluate(problem: MultistageProblem, x: Any, run: Run, *, sampling: str = "plain") -> Estimate:
    try:
        return cost_of(simulator(problem, x, run), run, sampling).stated(problem.sign)
    except DeadEnd as error:
        return replace(known(problem.sign * math.inf), notes=(str(error),))


def validate(
    problem: MultistageProblem, x: Any, run: Run, *, sampling: str = "plain"
) -> Certificate:
    """The bound is the policy's own, if that is about this problem. Otherwise one is found."""
    psi = 0.0
    if not isinstance(x, Policy) and len(x) == problem.region.size:
        psi = problem.region.violation(x, problem.integrality)
    try:
        followed = simulator(problem, x, run)
    except DeadEnd as error:
        worst = known(problem.sign * math.inf)
        ends, notes = worst.interval, (str(error),)
        return Certificate(
            confidence=run.confidence, objective=ends, psi=psi, estimate=worst, notes=notes
        )
    bound = followed.policy._bound if followed.policy._mark == problem._mark else None
    if bound is None and (best := _solved(problem, run).policy):
        bound = best._bound
    with run.part(0.9, rng=run.rng, samples=run.samples).open() as part:
        cost = cost_of(followed, part, sampling)
    return replace(certificate(problem, cost, bound, run.confidence), psi=psi)


FAMILY = Family(methods=METHODS, choose=choose, evaluate=evaluate, validate=validate)
