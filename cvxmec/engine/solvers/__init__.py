"""The solvers, and the calls that a problem makes of them."""
