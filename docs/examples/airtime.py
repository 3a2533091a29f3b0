"""An instance for a suite: the paper's problem, with a limit on the users' total airtime."""

import cvxpy as cp
import numpy as np

import cvxmec


def build(seed: int = 0, seconds: float = 0.2) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 5)
    model = cvxmec.Model(cvxmec.Scenario(task_size=tasks), split=0.5)
    model.add_constraint(cp.sum(model.offload_time) <= seconds, name="airtime")
    return model
