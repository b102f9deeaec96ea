"""What the problem families share."""
