"""Readers and writers: SMPS, cvxpy models, files of decisions, and tables for notebooks."""
