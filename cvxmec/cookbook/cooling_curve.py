"""Cooling takes a power that is quadratic in the heat."""

import cvxpy as cp
import numpy as np

import cvxmec


def vary(scenario: cvxmec.Scenario, slope: float = 0.2, per_watt: float = 4.0) -> cvxmec.Model:
    model = cvxmec.Model(scenario, split=0.5)
    cooling = slope * model.heat + per_watt * cp.square(model.heat)
    model.replace_cost("cooling", scenario.deadline * cooling)
    return model


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    return vary(cvxmec.Scenario(task_size=tasks, server_capacitance=1e-24))


if __name__ == "__main__":
    print(build().solve())
