"""The harvester saturates: its output is M(1 - exp(-θHP/M)), which is linear at first and never passes M."""

import cvxpy as cp
import numpy as np

import cvxmec


def vary(scenario: cvxmec.Scenario, most_watts: float = 2e-3) -> cvxmec.Model:
    model = cvxmec.Model(scenario, split=0.5)
    most = most_watts * scenario.charging_time
    harvested = most * (1 - cp.exp(-model.harvested_energy / most))
    model.replace_constraint("energy", model.local_energy + model.radio_energy <= harvested)
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
