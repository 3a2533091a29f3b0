"""An algorithm for a suite: give every user the same offloading time, and try each on a grid."""

import numpy as np

from cvxmec import Allocation, Scenario


def solve(scenario: Scenario, split: np.ndarray, tolerance: float, points: int = 100) -> Allocation:
    cycles = (1 - split) * scenario.task_size * scenario.cycles_per_nat

    def energy(allocation: Allocation) -> float:
        compute = scenario.server_capacitance * cycles @ allocation.server_frequency**2
        return scenario.charging_time * allocation.wpt_power.sum() + compute

    times = np.linspace(0.01, 0.99, points) * scenario.deadline
    return min((Allocation.tight(scenario, split, time) for time in times), key=energy)
