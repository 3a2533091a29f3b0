"""Each user has a deadline of its own, for what it offloads and for what it computes itself."""

import cvxpy as cp
import numpy as np

import cvxmec
from cvxmec import conic


def vary(scenario: cvxmec.Scenario) -> cvxmec.Model:
    deadline = scenario.deadline * np.linspace(0.6, 1, scenario.users)
    model = cvxmec.Model(scenario)
    model.add_constraint(model.offload_time + model.execution_time <= deadline, name="deadline")

    cycles = cp.multiply(scenario.task_size * scenario.cycles_per_nat, model.local_fraction)
    clock = cycles / deadline
    local = cp.multiply(deadline, conic.cpu_power(scenario.user_capacitance, clock))
    # These are stricter than the paper's own, so adding them keeps the paper's optimum as a bound.
    model.add_constraint(local + model.radio_energy <= model.harvested_energy, name="hurried_energy")
    model.add_constraint(clock <= scenario.user_max_frequency, name="hurried_clock")
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
