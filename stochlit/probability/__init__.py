"""Probability maximization and joint chance constraints."""
