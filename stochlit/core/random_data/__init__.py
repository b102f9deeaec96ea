"""Random data in every form that a user may give, as one kind of random vector."""
