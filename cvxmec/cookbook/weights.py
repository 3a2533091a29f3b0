"""Some users count for more, and every second of delay has a price."""

import numpy as np

import cvxmec


def vary(scenario: cvxmec.Scenario, joules_per_second: float = 0.05) -> cvxmec.Model:
    weight = np.linspace(1, 3, scenario.users)
    model = cvxmec.Model(scenario, split=0.5)
    beamed = scenario.charging_time * weight @ model.wpt_power
    model.set_objective(beamed + model.energy["compute"] + model.energy["cooling"])
    model.add_cost(joules_per_second * weight @ (model.offload_time + model.execution_time))
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
