"""Any convex problem: its conic form, scaling, solvers and proof. Nothing here knows of edge computing."""
