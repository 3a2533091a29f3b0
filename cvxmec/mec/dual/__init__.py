"""The semi-closed-form dual solver, and the closed forms that it rests on. No CVXPY here."""
