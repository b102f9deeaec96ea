"""Two-stage linear programs with recourse."""
