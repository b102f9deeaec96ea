"""Linear programs with many stages, and the policies that solve them."""
