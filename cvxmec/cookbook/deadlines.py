"""Each user has a deadline of its own, for what it offloads and for what it computes itself."""

import numpy as np

import cvxmec


def vary(scenario: cvxmec.Scenario) -> cvxmec.Model:
    deadline = scenario.deadline * np.linspace(0.6, 1, scenario.users)
    model = cvxmec.Model(scenario)
    model.add_constraint(model.offload_time + model.execution_time <= deadline, name="deadline")
    model.add_constraint(model.local_time <= deadline, name="local_deadline")
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
