"""The optimality conditions of (13) and (15), as residuals."""

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.mec.system import audit, physics
from cvxmec.mec.system.allocation import Allocation, Multipliers, largest_split
from cvxmec.mec.system.scenario import Scenario


@np.errstate(all="ignore")
def time_value(z: Array) -> Array:
    """h(z) = (z-1)e^z + 1. One more second of offloading saves a user (σ²/g) h(z) joules.

    The two terms cancel for small z, where the series is used.
    """
    small = np.minimum(z, 0.5)
    series = np.zeros_like(small)
    for n in range(18, 1, -1):
        series = (n - 1 + small * series) / n
    return np.where(z < 0.5, small * small * series, (z - 1) * np.exp(z) + 1)


@np.errstate(all="ignore")
def kkt_residuals(
    scenario: Scenario, allocation: Allocation, multipliers: Multipliers, free_split: bool
) -> dict[str, float]:
    """Each condition's worst residual over the users, relative to the size of its terms.

    stationarity_wpt_power          φT + π = λ φT θH
    stationarity_offload_time       μ = λ (σ²/g) h(z)
    stationarity_server_frequency   μ xB/f² = 2δxBf + 3ρDδf² + ν
    stationarity_cooling            ρ is a slope of (11): its Fenchel gap over the total energy
    stationarity_split              3λkB f_u² = λ (σ²/g) e^z/w + δBf² + μB/f, where the split is free
    slackness_*                     multiplier × slack, over the total energy
    dual_feasibility                no multiplier is negative, and ρ <= ε₂
    """
    s, a, m = scenario, allocation, multipliers
    nats = (1 - a.local_fraction) * s.task_size
    cycles, f, delta = nats * s.cycles_per_nat, a.server_frequency, s.server_capacitance
    z = physics.spectral_efficiency(nats, a.offload_time, s.user_bandwidth)
    total = audit.energy_of(s, a).total or 1.0
    clock_cost = 2 * delta * cycles * f + 3 * m.cooling * s.deadline * delta * f**2 + m.server_frequency
    residuals = {
        "stationarity_wpt_power": _mismatch(1 + m.wpt_power / s.charging_time, m.energy * s.harvest_gain),
        "stationarity_offload_time": _mismatch(m.latency, m.energy * s.noise_to_gain * time_value(z))[
            nats > 0
        ],
        "stationarity_server_frequency": _mismatch(m.latency * cycles / f**2, clock_cost)[nats > 0],
        "stationarity_cooling": _cooling_gap(s, f, m.cooling) / total,
    }
    if free_split:
        residuals["stationarity_split"] = _split_residual(s, a, m, z)
    sides = audit.constraint_sides(s, a)
    for name in ("energy", "latency", "server_frequency", "wpt_power"):
        used, allowed = sides[name]
        residuals[f"slackness_{name}"] = getattr(m, name) * (allowed - used) / total
    negative = [np.min(np.minimum(value, 0)) / (np.max(np.abs(value)) or 1.0) for value in vars(m).values()]
    residuals["dual_feasibility"] = np.array([*negative, max(m.cooling - s.chiller_coefficient, 0)])
    worst = {name: float(np.max(np.abs(values), initial=0.0)) for name, values in residuals.items()}
    return {name: np.inf if np.isnan(value) else value for name, value in worst.items()}


def air_heat(scenario: Scenario, cooling_price: float) -> float:
    """The P_a in [0, P_a max] that minimises ε₁P_a³ - ρP_a: the threshold of a chiller that costs ρ."""
    return physics.cooling_threshold(scenario.air_coefficient, scenario.air_capacity, max(cooling_price, 0))


def _mismatch(left: physics.Value, right: physics.Value) -> Array:
    return np.where(left == right, 0.0, (left - right) / np.maximum(np.abs(left), np.abs(right)))


def _cooling_gap(s: Scenario, frequency: Array, price: float) -> Array:
    air = air_heat(s, price)
    tangent = s.air_coefficient * air**3 + price * (audit.heat_of(s, frequency) - air)
    return np.array(audit.cooling_energy(s, frequency) - s.deadline * tangent)


def _split_residual(s: Scenario, a: Allocation, m: Multipliers, z: Array) -> Array:
    """How much moving one nat would save, relative, in a direction that the bounds on `a` allow."""
    f, per_nat = a.server_frequency, s.cycles_per_nat
    local = 3 * m.energy * s.user_capacitance * per_nat * a.user_frequency**2
    # As x falls to zero, μ/f tends to ν/D.
    waiting = np.where(f > 0, m.latency / f, m.server_frequency / s.deadline)
    remote = m.energy * s.noise_to_gain * np.exp(z) / s.user_bandwidth
    remote += per_nat * (s.server_capacitance * f**2 + waiting)
    pull = _mismatch(remote, local)
    room = np.where(pull > 0, largest_split(s) - a.local_fraction, a.local_fraction)
    return np.where(s.task_size > 0, np.minimum(np.abs(pull), np.maximum(room, 0)), 0.0)
