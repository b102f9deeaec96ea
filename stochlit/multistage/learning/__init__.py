"""Cuts on the future cost, and the passes that make them."""
