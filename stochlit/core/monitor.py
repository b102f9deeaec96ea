"""What every method's main loop needs: limits, history, callback, progress and Ctrl-C."""

import copy
import itertools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

import numpy as np

from stochlit.core.checks import Array, as_vector
from stochlit.core.errors import InputError, NotFinite, SolverError
from stochlit.core.history.rows import has_history
from stochlit.core.results import Certificate, Iteration
from stochlit.core.run.deadline import Deadline, OutOfTime
from stochlit.core.run.progress import progress_bar
from stochlit.core.run.settings import Run, Settings
from stochlit.core.sampling import Seed, streams

SEARCH_SHARE = 0.8  # of a time limit; the rest is kept for the certificate


def without_constant(problem: Any) -> tuple[Any, float, Any]:
    """The problem less its objective's constant; that constant; and what it takes off x."""
    if hasattr(problem, "_without_constant"):  # one of its variables carries the constant
        return tuple(problem._without_constant())
    bare = copy.copy(problem)
    bare.constant = 0.0
    return bare, problem.constant, 0.0


class _Stop(Exception):
    """Leaves a method's loop, from any depth."""


@dataclass(frozen=True)
class Claim:
    """A method's word that `fun` involves no sampling, and is within `gap` of the optimum."""

    gap: float | None
    scenarios: int = 0


class Monitor(Run):
    """A run with a loop. Whichever way its `with` block ends, `finish` has the point reached.

    `share` is the loop's part of a time limit, for a method that certifies its own point. Only a
    method that says `chance` gets a problem that has that argument.

    Attributes
    ----------
    x, fun : the best point and its value, set by `record` or by assignment; NaN at first.
    nfev, nit, details, policy : for the result. `nit` is the history's length, unless it is set.
    sampled : whether `fun` comes from a sample.
    claim, certificate : what the method has shown of x so far, if anything.
    bound : a proven bound on the true optimum, from a run that has not closed the gap.
    drawn, listed : the draws that the loop worked on, and whether it listed all outcomes.
    offset : the objective's constant, which `drop_constant` has taken out of all values.
    origin : what it has taken off x.
    certifier : makes the certificate of the final x, on draws that the loop has not seen.

    Examples
    --------
    >>> import stochlit as sl
    >>> with Monitor("halving", sl.problems.newsvendor(), {"max_iter": 50}) as run:
    ...     for k in run.iterations():
    ...         run.record(np.array([0.5**k]), fun=0.25**k)
    ...         if run.fun < 1e-3:
    ...             run.stop("converged", "The objective is small.")
    >>> run.status, len(run.history)
    ('converged', 6)
    """

    def __init__(
        self,
        method: str,
        problem: Any,
        settings: Settings,
        share: float | None = None,
        *,
        chance: bool = False,
    ) -> None:
        super().__init__(**settings)
        if has_history(problem):
            raise InputError(
                f"{method!r} would take the rows of a History for the law itself; call "
                "stochlit.solve, which judges the answer on other rows, or use Scenarios"
            )
        if getattr(problem, "chance", ()) and not chance:
            raise InputError(
                f"{method!r} cannot keep the constraints in `chance`; let stochlit.solve choose "
                "the method"
            )
        self.method, self.problem, self._stated = method, problem, problem
        self.x: Array = np.full(problem.region.size, np.nan)
        self.fun, self.nfev, self.sampled = np.nan, 0, True
        self.status, self.message = "stalled", "The method ended without meeting its rule."
        self.idle: set[str] = set()  # settings that were read, and made no difference
        self.caveat = ""  # is added to the message, whatever ends the run
        self.history: list[Iteration] = []
        self.details: dict[str, Any] = {}
        self.bound: float | None = None
        self.drawn, self.listed, self.offset = list[Array](), False, 0.0
        self.origin: Any = 0.0
        self.nit: int | None = None
        self.policy: Any = None
        self.claim: Claim | None = None
        self.certificate: Certificate | None = None
        self.certifier: Callable[[Array], Certificate] | None = None
        self.certify = bool(self._given["certify"])
        if validate := settings.get("_validate"):
            self.rng, fresh = streams(self.rng, 2)
            self.certifier = partial(self._validated, validate, fresh)
            share = share or SEARCH_SHARE
        elif settings.get("certify") and not share:
            self.unread.add("certify")
        if share and self.certify:
            self.deadline = Deadline(share * self.deadline.left)

    def _validated(self, validate: Callable[..., Certificate], rng: Seed, x: Array) -> Certificate:
        with self.part(rng=rng).open() as run:
            return validate(self.problem, x, run)

    def certify_with(self, validate: Callable[..., Certificate], x: Array) -> None:
        """Let `validate` make the certificate, provided that the run ends at x."""
        usual, rng = self.certifier, streams(self.rng, 1)[0]
        if usual is not None:
            own = partial(self._validated, validate, rng)
            self.certifier = lambda last: own(last) if np.array_equal(last, x) else usual(last)

    def stated(self, fun: float) -> float:
        """A value of the loop's objective as one of the user's."""
        return (-fun if getattr(self.problem, "negated", False) else fun) + self.offset

    def __enter__(self) -> "Monitor":
        with ExitStack() as stack:
            stack.enter_context(self.stoppable())
            stack.enter_context(self.open(strict=True))
            self._bar = stack.enter_context(progress_bar(self.progress, self.method, "iterations"))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> bool:
        return bool(self._stack.__exit__(*error))

    @contextmanager
    def stoppable(self, when: str = "") -> Iterator[None]:
        """Turn the ways to leave a piece of work into the run's status."""
        try:
            yield
        except _Stop:
            pass
        except OutOfTime as doing:
            self.status, self.message = (
                "time_limit",
                f"The time limit was reached{str(doing) or when}.",
            )
        except SolverError as error:
            self.status, self.message = "stalled", f"A solver failed{when}: {error}."
        except NotFinite as error:
            if not self.history:  # at the start, it is the user's to mend
                raise
            self.status, self.message = "stalled", f"A step left a domain{when}: {error}."
        except KeyboardInterrupt:
            self.status, self.message = "interrupted", f"Interrupted by Ctrl-C{when}."

    def start(self) -> Array | None:
        """The caller's x0, if there is one."""
        if (x0 := self.setting("x0")) is None:
            return None
        if hasattr(self.problem, "point"):
            x0 = self._stated.point(x0, "x0")
        return np.asarray(as_vector("x0", x0, len(self.x)) - self.origin)

    def drop_constant(self) -> Any:
        """The problem without its objective's constant, which must not widen any tolerance."""
        self.problem, self.offset, self.origin = without_constant(self.problem)
        return self.problem

    def certifying(self) -> Settings:
        """The setting with which another run certifies as this one does."""
        return (
            Settings(_validate=validate)
            if (validate := self._given.get("_validate"))
            else Settings()
        )

    def iterations(self, most: int | None = None) -> Iterator[int]:
        """Count from zero until a limit stops the run; `most` stands in for a missing max_iter."""
        most = self.setting("max_iter", most)

        def step(k: int) -> int:
            if most is not None and k >= most:
                self.stop("max_iter", f"The limit of {most} iterations was reached.")
            self.deadline.check()
            return k

        return map(step, itertools.count())  # unlike a generator, it can stop a run again

    def record(self, x: Array, fun: float, **columns: Any) -> None:
        """Note one iteration, and show it to the callback and the progress bar."""
        self.x, self.fun = x.copy(), float(fun)
        row = Iteration(
            nit=len(self.history) + 1, x=x + self.origin, fun=self.stated(self.fun), nfev=self.nfev
        )
        row.update(columns)
        self.history.append(row)
        self._bar.set_postfix_str(f"objective {row.fun:.6g}", refresh=False)
        self._bar.update()
        try:
            answer = (callback := self.setting("callback")) and callback(row)
        except StopIteration:
            answer = True
        if answer is True or answer is np.True_:
            self.stop("interrupted", "Stopped by the callback.")

    def stop(self, status: str, message: str) -> NoReturn:
        """End the run: execution continues after the `with` block."""
        self.status, self.message = status, message
        raise _Stop
