import cvxpy as cp


def build():
    x = cp.Variable()
    return cp.Problem(cp.Minimize(x), [x >= 1])
