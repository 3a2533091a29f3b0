"""The band is shared as is best, and not equally. The noise power stays as it is. The split may be free."""

import cvxpy as cp
import numpy as np

import cvxmec
from cvxmec import conic


def vary(scenario: cvxmec.Scenario, split: float | None = 0.5) -> cvxmec.Model:
    model = cvxmec.Model(scenario, split)
    band = cp.Variable(scenario.users, name="band")
    radio = conic.offload_energy(model.offloaded_nats, model.offload_time, band, scenario.noise_to_gain)
    spent = model.local_energy + radio.value
    model.replace_constraint("energy", [spent <= model.harvested_energy, *radio.constraints])
    model.add_constraint(cp.sum(band) <= scenario.bandwidth, name="band")
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
