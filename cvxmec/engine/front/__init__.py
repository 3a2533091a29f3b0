"""CVXPY's side: read a problem as meant, compile it, judge its expressions and fill in the answer."""
