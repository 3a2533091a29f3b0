import cvxpy as cp

import cvxmec

cycles = cp.Parameter(3, pos=True, value=[2e6, 5e6, 1e7])
f = cp.Variable(3)  # clock speeds in hertz
energy = 1e-26 * cycles @ cp.square(f)  # joules
problem = cp.Problem(cp.Minimize(energy), [cycles @ cp.inv_pos(f) <= 0.1])

# Validate a derivation: all tasks run at one speed, which just meets the deadline.
print(cvxmec.find_counterexample(problem, lambda: {f: cycles.value.sum() / 0.1}))

# Swap solvers.
problem.solve(solver="SCS")
print("CVXPY alone:", problem.status)  # infeasible, which is wrong
print(cvxmec.solve(problem, solver="SCS"))  # optimal: 4.913e-3 J, with a proved bound

# Compare accuracy with speed.
for each in cvxmec.compare(problem):
    print(each.solver, each.gap, each.timing.wall)
