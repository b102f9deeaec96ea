"""How a problem class is connected to its methods."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stochlit.core.checks import Array
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate
from stochlit.core.history.hearing import Hearing
from stochlit.core.outcomes.simulator import Simulator
from stochlit.core.results import Certificate, Result


def _no_history(*_: Any) -> Certificate:
    raise InputError("this class of problems cannot be judged on the rows of a History")


@dataclass(frozen=True)
class Family:
    """The entry points of one family; its `interface` module holds one, as `FAMILY`.

    A method takes the problem, its options and the `Settings`. `evaluate` and `validate` take the
    problem, x, an open `Run` and their options. `choose(problem, samples)` resolves "auto".
    `vet(problem, settings)` refuses bad input to `solve`. If no method could take a step, it
    returns the start and the reason.

    `simulator(problem, x)` gives each draw's outcome. For a `History`, `judge(hearing, x)` is the
    certificate, and `settle(run, hearing)` may move a point that the deciding rows have found.
    Policies need neither of the three.
    """

    methods: Mapping[str, Callable[..., Result]]
    choose: Callable[[Any, int | str | None], str]
    evaluate: Callable[..., Estimate]
    validate: Callable[..., Certificate]
    simulator: Callable[[Any, Array], Simulator] = Simulator
    judge: Callable[..., Certificate] = _no_history
    settle: Callable[[Any, Hearing], None] | None = None
    vet: Callable[[Any, Mapping[str, Any]], tuple[Array, str] | None] | None = None
