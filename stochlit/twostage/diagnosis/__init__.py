"""Why a two-stage problem has no solution, and whether that is so beyond one sample."""
