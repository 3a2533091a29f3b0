"""Other statements of the same problem, which a solver finds easier."""
