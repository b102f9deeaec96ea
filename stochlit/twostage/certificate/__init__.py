"""How good a decision for a two-stage problem is."""
