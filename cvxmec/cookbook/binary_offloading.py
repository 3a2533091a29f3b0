"""Each user offloads all or nothing, and pays for its circuits if it does."""

import numpy as np

import cvxmec


def vary(scenario: cvxmec.Scenario, watts: float = 1e-4) -> cvxmec.Model:
    model = cvxmec.Model(scenario, split="binary")
    spent = model.local_energy + model.radio_energy + watts * model.offload_time
    model.replace_constraint("energy", spent <= model.harvested_energy)
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 3)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
