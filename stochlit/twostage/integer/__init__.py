"""Two-stage problems with integer variables."""
