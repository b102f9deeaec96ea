"""Generalized programming with sampling, shared by the two-stage and expectation families."""
