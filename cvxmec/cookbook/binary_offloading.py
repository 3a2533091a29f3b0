"""Each user offloads all or nothing, and pays for its circuits if it does. Every choice is tried."""

import itertools

import numpy as np

import cvxmec


def with_modes(scenario: cvxmec.Scenario, local: tuple[int, ...], watts: float = 1e-4) -> cvxmec.Model:
    model = cvxmec.Model(scenario, split=local)
    spent = model.local_energy + model.radio_energy + watts * model.offload_time
    model.replace_constraint("energy", spent <= model.harvested_energy)
    return model


def vary(scenario: cvxmec.Scenario) -> cvxmec.Model:
    """The best choice. It is proved best if every other ends as optimal or infeasible."""

    def bound(model: cvxmec.Model) -> float:
        result = model.solve()
        return np.inf if result.status == "infeasible" else result.lower_bound or 0.0

    return min(
        (with_modes(scenario, local) for local in itertools.product((0, 1), repeat=scenario.users)), key=bound
    )


def build(seed: int = 0) -> cvxmec.Model:
    tasks = np.random.default_rng(seed).uniform(3000, 6000, 3)
    return vary(cvxmec.Scenario(task_size=tasks))


if __name__ == "__main__":
    print(build().solve())
