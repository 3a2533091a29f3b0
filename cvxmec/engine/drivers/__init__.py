"""A search for each kind of problem. They gather evidence, and claim nothing."""
