"""What a policy costs, and how far that is from the best."""
