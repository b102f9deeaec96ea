"""The package's exceptions."""

__all__ = ["InputError", "SolverError"]


class InputError(ValueError):
    """An argument cannot be used. The message names it, what it got and what it needs."""


class SolverError(RuntimeError):
    """A linear or quadratic subproblem defeated the solver, also after a restart."""
