"""The joint problem (13) as a well-scaled NLP with exact derivatives, for IPOPT through CasADi.

It can also join a suite: function = "benchmarks/ipopt.py:solve".
"""

import casadi as ca
import numpy as np

import cvxmec
from cvxmec.conic import scaling
from cvxmec.model.allocation import largest_split


class Nlp:
    """Two variables a user, x and t, each in units of the conic method's guess, which is also the start."""

    def __init__(self, s: cvxmec.Scenario, tolerance: float = 1e-8) -> None:
        centre = scaling.guess(s, None)
        u, pick = scaling.scaled_units(s, None, centre), centre.senders
        self.scenario, self.senders, self.units = s, pick, u
        count, deadline = len(pick), s.deadline
        scaled = ca.SX.sym("scaled", 2 * count + 2)
        nats, time = u.nats * scaled[:count], u.time * scaled[count:-2]
        air, water = u.air * scaled[-2], u.heat * scaled[-1]

        task, per_nat = s.task_size[pick], s.cycles_per_nat[pick]
        whole = s.user_capacitance * (s.task_size * s.cycles_per_nat) ** 3 / deadline**2 / s.harvest_gain
        radio = (s.noise_to_gain / s.harvest_gain)[pick] * time * ca.expm1(nats / (time * s.user_bandwidth))
        wpt = np.delete(whole, pick).sum() + ca.sum1(whole[pick] * (1 - nats / task) ** 3 + radio)
        frequency = nats * per_nat / (deadline - time)
        compute = s.server_capacitance * ca.sum1(nats * per_nat * frequency**2)
        cooling = deadline * (s.air_coefficient * air**3 + s.chiller_coefficient * water)
        rows = ca.vertcat(
            wpt / (s.charging_time * s.max_wpt_power) - 1,
            ca.sum1(frequency) / s.server_max_frequency - 1,
            (s.server_capacitance * ca.sum1(frequency**3) - air - water) / u.heat,
        )
        problem = {"x": scaled, "f": (wpt + compute + cooling) / u.objective, "g": s.users * rows}
        quiet = {"print_level": 0, "sb": "yes", "tol": tolerance, "bound_relax_factor": 0.0}
        self.solver = ca.nlpsol(
            "nlp", "ipopt", problem, {"ipopt": quiet, "print_time": False, "record_time": True}
        )
        least = (1 - largest_split(s)[pick]) * task
        self.bounds = {
            "lbx": np.r_[least / u.nats, np.full(count, 1e-9), 0, 0],
            "ubx": np.r_[task / u.nats, deadline / u.time * (1 - 1e-9), s.air_capacity / u.air, np.inf],
            "ubg": 0,
        }

    def solve(self) -> tuple[cvxmec.Allocation, float]:
        """The allocation, and the seconds spent in IPOPT and its evaluations."""
        s, pick = self.scenario, self.senders
        scaled = self.solver(x0=1, **self.bounds)["x"].full().ravel()
        split, time = np.ones(s.users), np.zeros(s.users)
        split[pick] = 1 - self.units.nats * scaled[: len(pick)] / s.task_size[pick]
        time[pick] = self.units.time * scaled[len(pick) : -2]
        return cvxmec.Allocation.tight(s, split, time), self.solver.stats()["t_wall_total"]


def solve(scenario: cvxmec.Scenario, split: None, tolerance: float) -> cvxmec.Allocation:
    return Nlp(scenario, tolerance / 100).solve()[0]
