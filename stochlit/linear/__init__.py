"""The one door to HiGHS, the batch simplex method, and the shared parts of column generation."""
