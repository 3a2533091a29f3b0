"""A model that is convex as it is printed, restated exactly in the form that CVXPY's rules (DCP) accept."""
