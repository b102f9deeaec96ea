"""Rules for each stage's decision."""
