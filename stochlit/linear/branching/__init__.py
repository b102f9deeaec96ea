"""Batches of small mixed-integer programs."""
