"""CVXPY's side: validate a problem, restate it, compile it and fill in the answer."""
