"""Batches of linear programs that end in a variable θ, which a large pool of cuts holds up."""
