"""The paper's smaller problems, each as a program to build and solve alone, in SI units.

Where a problem separates by user, each user's cost is weighted so that all count alike. That leaves the
minimiser as it is. Without it, a user with a millionth of the total cost would not be resolved.
"""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import multiply as times

from cvxmec.base.answers import TOLERANCE
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, positive_number
from cvxmec.base.values import in_unit
from cvxmec.engine import Caller, SelfScalingProblem, solve_problem
from cvxmec.mec.conic import blocks
from cvxmec.mec.conic.statement import spread
from cvxmec.mec.system import audit, physics
from cvxmec.mec.system.allocation import Allocation, Multipliers, read_record
from cvxmec.mec.system.keys import read_split
from cvxmec.mec.system.scenario import Scenario

_SERIES_BELOW = 1e-3  # z
_COST_SHARE = 1e-3  # of the tolerance


@dataclass(frozen=True)
class Subproblem:
    problem: cp.Problem
    unknown: cp.Expression  # what the paper minimises over, in SI units

    def solve(self, solver: str | None = None, tolerance: float = TOLERANCE, **options: Any) -> Array:
        """The minimiser. It has half the digits of the cost, which is sought to a thousandth of this."""
        solution = solve_problem(self.problem, Caller(solver, _COST_SHARE * tolerance, **options))
        if solution.violation is None:
            raise RuntimeError(f"The subproblem ended as {solution.status}. {solution.message}")
        return np.asarray(self.unknown.value)


def _minimise(cost: cp.Expression, constraints: list[cp.Constraint], unknown: cp.Expression) -> Subproblem:
    return Subproblem(SelfScalingProblem(cp.Minimize(cost), constraints), unknown)


def cooling_split(scenario: Scenario, heat: float) -> Subproblem:
    """(10) min ε₁P_a³ + ε₂[heat - P_a]⁺ over 0 <= P_a <= P_a max, for a positive heat in watts."""
    heat = positive_number("heat", in_unit("heat", heat, "W"))
    air = cp.Variable()
    # The cost of cooling by water alone is taken off, or it would hide a small P_a.
    saving = scenario.chiller_coefficient * air - scenario.air_coefficient * cp.power(air, 3)
    return _minimise(-saving, [air >= 0, air <= scenario.air_capacity, air <= heat], air)


def offload_time(scenario: Scenario, split: Any, multipliers: Multipliers) -> Subproblem:
    """(22) min λ (σ²/g) t (e^z - 1) + μt, over T_off.

    Below z = 0.001 the part that depends on t is lost in the exponential cone's rounding. There the
    series stands in, x²/2w²t + x³/6w³t², which moves the minimiser by about 1e-7.
    """
    s = scenario
    x, senders, m = _priced_senders(s, split, multipliers)
    λN, μ, w = (m.energy * s.noise_to_gain)[senders], m.latency[senders], s.user_bandwidth
    y = μ / λN
    z = np.maximum(np.log1p(np.sqrt(2 * y)), np.log1p(y) - np.log1p(np.log1p(y)))  # the size of z
    weight = w * z / (μ * x)
    t = cp.Variable(len(senders))
    cost, constraints = weight * μ @ t, []
    if (fast := z >= _SERIES_BELOW).any():
        radio = blocks.offload_energy(x[fast], t[fast], w, λN[fast])
        # λNx/w does not depend on t, and would hide the part that does.
        cost, constraints = cost + weight[fast] @ (radio.value - (λN * x / w)[fast]), radio.constraints
    for order in (2, 3) if not fast.all() else ():
        factor = weight * λN * (x / w) ** order / math.factorial(order)
        cost += factor[~fast] @ cp.power(t[~fast], 1 - order)
    return _minimise(cost, constraints, spread(t, senders, s.users))


def wpt_power(scenario: Scenario, multipliers: Multipliers) -> Subproblem:
    """(23) min (φT - λφTθH + π) P_b, over 0 <= P_b <= P_b max."""
    s, m = scenario, read_record(Multipliers, multipliers, scenario)
    slope = s.charging_time * (1 - m.energy * s.harvest_gain) + m.wpt_power
    P = cp.Variable(s.users)
    return _minimise(slope @ P, [P >= 0, s.max_wpt_power >= P], P)


def server_frequency(scenario: Scenario, split: Any, multipliers: Multipliers) -> Subproblem:
    """(24) min Σ (xBδf² + μxB/f + νf) + E_cool, over f_s."""
    s = scenario
    x, senders, m = _priced_senders(s, split, multipliers)
    xB, μ, ν, δ = x * s.cycles_per_nat[senders], m.latency[senders], m.server_frequency, s.server_capacitance
    f = cp.Variable(len(senders))
    cooling = blocks.cooling_power(cp.sum(blocks.cpu_power(δ, f)), *audit.cooling_of(s))
    cost = cp.sum(blocks.cpu_energy(xB, δ, f)) + μ * xB @ cp.inv_pos(f) + ν * cp.sum(f)
    return _minimise(cost + s.deadline * cooling.value, cooling.constraints, spread(f, senders, s.users))


def load_step_constrained(scenario: Scenario, allocation: Allocation) -> Subproblem:
    """(35) min Σ E_comp over a, subject to (15b) and (15c). Given f_s, E_cool does not depend on a."""
    step = _LoadStep(scenario, allocation)
    limits = [step.spent <= step.harvested, step.finish <= scenario.deadline]
    return step.subproblem(cp.sum(step.compute / step.whole_compute), limits)


def load_step_lagrangian(scenario: Scenario, allocation: Allocation, multipliers: Multipliers) -> Subproblem:
    """(36) min E_comp + λ(E_loc + E_off) + μ T_exe, over a."""
    step = _LoadStep(scenario, allocation)
    m = read_record(Multipliers, multipliers, scenario)
    λ, μ = m.energy[step.senders], m.latency[step.senders]
    cost = step.compute + times(λ, step.spent) + times(μ, step.finish)
    return step.subproblem(1 / (λ * step.harvested) @ cost, [])


class _LoadStep:
    """What (35) and (36) share. A user with T_off = f_s = 0 can send nothing, and is held at a = 1."""

    def __init__(self, s: Scenario, allocation: Allocation) -> None:
        given = read_record(Allocation, allocation, s)
        pick = _senders((given.server_frequency > 0) & (given.offload_time > 0))
        self.users, self.senders = s.users, pick
        t, f = given.offload_time[pick], given.server_frequency[pick]
        R, B = s.task_size[pick], s.cycles_per_nat[pick]
        self.harvested = physics.harvested_energy(given.wpt_power, s.charging_time, s.harvest_gain)[pick]
        self.whole_compute = physics.cpu_energy(R * B, s.server_capacitance, f)

        self.sent = sent = cp.Variable(len(pick))  # 1 - a
        self.radio = blocks.offload_energy(times(R, sent), t, s.user_bandwidth, s.noise_to_gain[pick])
        local = s.deadline * blocks.cpu_power(s.user_capacitance[pick], times(R * B / s.deadline, 1 - sent))
        self.spent, self.compute = local + self.radio.value, times(self.whole_compute, sent)
        self.finish = t + times(R * B / f, sent)

    def subproblem(self, cost: cp.Expression, constraints: list[cp.Constraint]) -> Subproblem:
        constraints = [*constraints, *self.radio.constraints, self.sent >= 0, self.sent <= 1]
        return _minimise(cost, constraints, 1 - spread(self.sent, self.senders, self.users))


def _priced_senders(
    s: Scenario, split: Any, multipliers: Multipliers
) -> tuple[Array, np.ndarray, Multipliers]:
    shares, m = read_split(split, s.users, s.names), read_record(Multipliers, multipliers, s)
    if shares is None:
        raise InputError("This subproblem needs a fixed split.")
    nats = (1 - shares) * s.task_size
    senders = _senders(nats > 0)
    if not ((m.energy[senders] > 0) & (m.latency[senders] > 0)).all():
        raise InputError(
            "The minimum is not attained unless λ and μ are positive for every user who offloads."
        )
    return nats[senders], senders, m


def _senders(offloads: np.ndarray) -> np.ndarray:
    if not offloads.any():
        raise InputError("No user offloads, so this subproblem has no variable.")
    return np.flatnonzero(offloads)
