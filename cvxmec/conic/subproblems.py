"""The paper's smaller problems, each as a program to build and solve alone.

They take and return SI units, and are scaled inside. Where a problem separates by user, each user's cost
has its own unit, which leaves the minimiser as it is.
"""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.conic import blocks, solvers
from cvxmec.conic.program import cooling_coefficients, spread
from cvxmec.conic.scaling import air_unit
from cvxmec.model import audit, physics
from cvxmec.model.allocation import Allocation, Multipliers, local_frequency, read_record
from cvxmec.model.errors import InputError, positive_number
from cvxmec.model.keys import Array, read_split
from cvxmec.model.scenario import Scenario

_SERIES_BELOW = 1e-3


@dataclass(frozen=True)
class Subproblem:
    problem: cp.Problem
    unknown: cp.Expression  # what the paper minimises over, in SI units

    def solve(self, solver: str | None = None, tolerance: float = 1e-6, **options: Any) -> Array:
        """The minimiser as the solver finds it. It carries no certificate: compare it with a closed form."""
        name = solvers.solver_name(solver)
        call = solvers.call(self.problem, name, solvers.settings(name, tolerance), options)
        if not call.answered:
            raise RuntimeError(f"{name} ended with {call.status}. Try another solver. {call.error}".strip())
        return np.asarray(self.unknown.value)


def cooling_split(scenario: Scenario, heat: float) -> Subproblem:
    """(10) min ε₁P_a³ + ε₂[heat - P_a]⁺ over 0 <= P_a <= P_a max, for a positive heat in watts."""
    s, heat = scenario, positive_number("heat", heat)
    unit = air_unit(s, heat)
    cost = s.deadline * (s.air_coefficient * unit**3 + s.chiller_coefficient * unit) or 1.0
    c = cooling_coefficients(s, heat, unit, cost)
    cooling, air = blocks.cooling_epigraph(1.0, **c)
    constraints = [*cooling.constraints, c["air_unit"] * air <= 1]
    return Subproblem(cp.Problem(cp.Minimize(cooling.value), constraints), c["air_unit"] * heat * air)


def offload_time(scenario: Scenario, split: Any, multipliers: Multipliers) -> Subproblem:
    """(22) min λ (σ²/g) t (e^z - 1) + μt, over T_off.

    Below z = 0.001 the part that depends on t is lost in the exponential cone's rounding. There the
    series stands in, x²/2w²t + x³/6w³t², which moves the minimiser by about 1e-7.
    """
    s = scenario
    nats, senders, m = _priced_senders(s, split, multipliers)
    y = (m.latency / (m.energy * s.noise_to_gain))[senders]
    z = np.maximum(np.log1p(np.sqrt(2 * y)), np.log1p(y) - np.log1p(np.log1p(y)))  # the size of z
    time = cp.Variable(len(senders))
    cost, constraints = cp.sum(time), []
    if (fast := z >= _SERIES_BELOW).any():
        radio = blocks.offload_energy(z[fast], time[fast], 1.0, 1 / y[fast], shift=z[fast])
        cost, constraints = cost + cp.sum(radio.value), radio.constraints
    for order in (2, 3) if not fast.all() else ():
        cost += (z**order / (math.factorial(order) * y))[~fast] @ cp.power(time[~fast], 1 - order)
    problem = cp.Problem(cp.Minimize(cost), constraints)
    return Subproblem(problem, spread(cp.multiply(nats / (s.user_bandwidth * z), time), senders, s.users))


def wpt_power(scenario: Scenario, multipliers: Multipliers) -> Subproblem:
    """(23) min (φT - λφTθH + π) P_b, over 0 <= P_b <= P_b max."""
    s, m = scenario, read_record(Multipliers, multipliers, scenario.users)
    slope = 1 - m.energy * s.harvest_gain / (1 + m.wpt_power / s.charging_time)
    power = cp.Variable(s.users)
    return Subproblem(
        cp.Problem(cp.Minimize(slope @ power), [power >= 0, power <= 1]), s.max_wpt_power * power
    )


@np.errstate(divide="ignore")
def server_frequency(scenario: Scenario, split: Any, multipliers: Multipliers) -> Subproblem:
    """(24) min Σ (xBδf² + μxB/f + νf) + E_cool, over f_s."""
    s = scenario
    nats, senders, m = _priced_senders(s, split, multipliers)
    cycles, mu = nats * s.cycles_per_nat[senders], m.latency[senders]
    unit = np.minimum(np.cbrt(mu / (2 * s.server_capacitance)), np.sqrt(mu * cycles / m.server_frequency))
    waiting, heat = mu * cycles / unit, audit.heat_of(s, unit)
    cost = waiting.mean()
    air = air_unit(s, heat)

    f = cp.Variable(len(senders))
    heats = blocks.cpu_power(physics.cpu_power(s.server_capacitance, unit) / heat, f)
    cooling, _ = blocks.cooling_epigraph(cp.sum(heats), **cooling_coefficients(s, heat, air, cost))
    compute = cp.sum(blocks.cpu_energy(cycles / cost, s.server_capacitance * unit**2, f))
    prices = waiting / cost @ cp.inv_pos(f) + m.server_frequency * unit / cost @ f
    problem = cp.Problem(cp.Minimize(compute + prices + cooling.value), cooling.constraints)
    return Subproblem(problem, spread(cp.multiply(unit, f), senders, s.users))


def load_step_constrained(scenario: Scenario, allocation: Allocation) -> Subproblem:
    """(35) min Σ E_comp over a, subject to (15b) and (15c). Given f_s, E_cool does not depend on a."""
    step = _LoadStep(scenario, allocation)
    return step.subproblem(cp.sum(step.sent), [step.spent <= 1, step.finish <= 1])


def load_step_lagrangian(scenario: Scenario, allocation: Allocation, multipliers: Multipliers) -> Subproblem:
    """(36) min E_comp + λ(E_loc + E_off) + μ T_exe, over a."""
    step = _LoadStep(scenario, allocation)
    m = read_record(Multipliers, multipliers, scenario.users)
    unit = m.energy[step.senders] * step.harvested
    waiting = m.latency[step.senders] * scenario.deadline / unit
    return step.subproblem(
        cp.sum(step.spent) + step.whole_compute / unit @ step.sent + waiting @ step.finish, []
    )


class _LoadStep:
    """What (35) and (36) share. A user with T_off = f_s = 0 can send nothing, and is held at a = 1."""

    def __init__(self, s: Scenario, allocation: Allocation) -> None:
        a = read_record(Allocation, allocation, s.users)
        self.users, self.senders = s.users, _senders((a.server_frequency > 0) & (a.offload_time > 0))
        pick = self.senders
        time, f, task = a.offload_time[pick], a.server_frequency[pick], s.task_size[pick]
        self.harvested = physics.harvested_energy(a.wpt_power, s.charging_time, s.harvest_gain)[pick]
        self.whole_compute = physics.cpu_energy(task * s.cycles_per_nat[pick], s.server_capacitance, f)

        self.sent = cp.Variable(len(pick))  # 1 - a
        whole_z = physics.spectral_efficiency(task, time, s.user_bandwidth)
        noise = s.noise_to_gain[pick] * time / self.harvested
        shift = whole_z * (1 - a.local_fraction[pick])
        self.radio = blocks.offload_energy(cp.multiply(whole_z, self.sent), 1.0, 1.0, noise, shift)
        whole_local = s.deadline * physics.cpu_power(s.user_capacitance, local_frequency(s, 1.0))[pick]
        self.spent = self.radio.value + cp.power(
            cp.multiply(np.cbrt(whole_local / self.harvested), 1 - self.sent), 3
        )
        self.finish = (
            time + cp.multiply(physics.cpu_time(task * s.cycles_per_nat[pick], f), self.sent)
        ) / s.deadline

    def subproblem(self, cost: cp.Expression, constraints: list[cp.Constraint]) -> Subproblem:
        constraints = [*constraints, *self.radio.constraints, self.sent >= 0, self.sent <= 1]
        return Subproblem(
            cp.Problem(cp.Minimize(cost), constraints), 1 - spread(self.sent, self.senders, self.users)
        )


def _priced_senders(
    s: Scenario, split: Any, multipliers: Multipliers
) -> tuple[Array, np.ndarray, Multipliers]:
    shares, m = read_split(split, s.users), read_record(Multipliers, multipliers, s.users)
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
