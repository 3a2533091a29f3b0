"""Users send one after another, each over the whole band. The server starts on a task once it has arrived."""

import cvxpy as cp
import numpy as np

import cvxmec
from cvxmec import conic


def vary(scenario: cvxmec.Scenario) -> cvxmec.Model:
    model = cvxmec.Model(scenario, split=0.5)
    nats, time = model.offloaded_nats, model.offload_time
    radio = conic.offload_energy(nats, time, scenario.bandwidth, scenario.noise_to_gain)
    spent = model.local_energy + radio.value
    model.replace_constraint("energy", [spent <= model.harvested_energy, *radio.constraints])
    model.replace_constraint("latency", cp.cumsum(time) + model.execution_time <= scenario.deadline)
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
