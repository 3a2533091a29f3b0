"""No user may transmit at more than 0.2 mW. The split is optimised under that cap."""

import numpy as np

import cvxmec


def vary(scenario: cvxmec.Scenario, watts: float = 2e-4) -> cvxmec.Model:
    model = cvxmec.Model(scenario)
    model.add_constraint(model.radio_energy <= watts * model.offload_time, name="transmit_power")
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
