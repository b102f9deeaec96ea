"""One run: its settings, its deadline, its workers and its progress."""
