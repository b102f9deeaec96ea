"""How good a point of an `ExpectationProblem` is."""
