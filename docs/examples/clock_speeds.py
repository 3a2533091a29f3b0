import cvxpy as cp
import numpy as np

import cvxmec

cycles = np.array([2e6, 5e6, 1e7])
f = cp.Variable(3)  # clock speeds in hertz
energy = 1e-26 * cycles @ cp.square(f)  # joules
problem = cp.Problem(cp.Minimize(energy), [cycles @ cp.inv_pos(f) <= 0.1])

problem.solve(solver="SCS")
print("CVXPY alone:", problem.status)  # infeasible, which is wrong
print("cvxmec:", cvxmec.solve(problem, solver="SCS"))  # optimal: 4.913e-3 J, with a proved bound
