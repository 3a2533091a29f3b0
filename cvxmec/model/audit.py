"""Any allocation, put through the physical equations: its energy and how far it breaks each constraint."""

import math
from dataclasses import dataclass

import numpy as np

from cvxmec.model import physics
from cvxmec.model.allocation import Allocation, spent_energy
from cvxmec.model.keys import Array
from cvxmec.model.scenario import Scenario
from cvxmec.model.units import engineering


@dataclass(frozen=True)
class Energy:
    """The objective (13a) and its three parts, in joules."""

    total: float
    wpt: float
    compute: float
    cooling: float

    @property
    def text(self) -> str:
        parts = (
            f"{name} {engineering(getattr(self, name), 'J', 6)}" for name in ("wpt", "compute", "cooling")
        )
        return f"{engineering(self.total, 'J', 10)} = {' + '.join(parts)}"


def cooling_of(scenario: Scenario) -> tuple[float, float, float]:
    """ε₁, P_a max and ε₂, in the order that the cooling formulas take them."""
    return scenario.air_coefficient, scenario.air_capacity, scenario.chiller_coefficient


def heat_of(scenario: Scenario, server_frequency: Array) -> float:
    return float(physics.cpu_power(scenario.server_capacitance, server_frequency).sum())


def cooling_energy(scenario: Scenario, server_frequency: Array) -> float:
    """(12) E_cool = P_cool D."""
    power = physics.cooling_power(heat_of(scenario, server_frequency), *cooling_of(scenario))
    return float(scenario.deadline * power)


@np.errstate(all="ignore")
def energy_of(scenario: Scenario, allocation: Allocation) -> Energy:
    """(13a) Σ φT P_b + Σ E_comp + E_cool."""
    cycles = (1 - allocation.local_fraction) * scenario.task_size * scenario.cycles_per_nat
    wpt = float(scenario.charging_time * allocation.wpt_power.sum())
    compute = float(
        physics.cpu_energy(cycles, scenario.server_capacitance, allocation.server_frequency).sum()
    )
    cooling = cooling_energy(scenario, allocation.server_frequency)
    return Energy(wpt + compute + cooling, wpt, compute, cooling)


@np.errstate(all="ignore")
def constraint_sides(scenario: Scenario, allocation: Allocation) -> dict[str, tuple[Array, Array | float]]:
    """The two sides of each constraint (13b)-(13g), as `used <= allowed`."""
    s, a = scenario, allocation
    cycles = s.task_size * s.cycles_per_nat
    return {
        "energy": (
            spent_energy(s, a.local_fraction, a.offload_time, a.user_frequency),
            physics.harvested_energy(a.wpt_power, s.charging_time, s.harvest_gain),
        ),
        "latency": (
            a.offload_time + physics.cpu_time((1 - a.local_fraction) * cycles, a.server_frequency),
            s.deadline,
        ),
        "local_latency": (physics.cpu_time(a.local_fraction * cycles, a.user_frequency), s.deadline),
        "user_frequency": (a.user_frequency, s.user_max_frequency),
        "server_frequency": (a.server_frequency.sum(), s.server_max_frequency),
        "wpt_power": (a.wpt_power.sum(), s.max_wpt_power),
    }


@np.errstate(all="ignore")
def violations_of(scenario: Scenario, allocation: Allocation, split: Array | None = None) -> dict[str, float]:
    """Each constraint's worst violation over the users. Zero means that it holds.

    A limit's is used/allowed - 1, and energy's is the unharvested share, 1 - harvested/spent.
    `bounds` is for a outside [0, 1] or a negative variable, and `split` for straying from a fixed split.
    """
    excesses = _excesses(scenario, allocation, split)
    return {name: _worst(values) for name, values in excesses.items()}


@np.errstate(all="ignore")
def violation_of(scenario: Scenario, allocation: Allocation, split: Array | None = None) -> float:
    """The worst of `violations_of`."""
    return _worst(np.concatenate([*_excesses(scenario, allocation, split).values()], axis=None))


def _excesses(scenario: Scenario, allocation: Allocation, split: Array | None) -> dict[str, Array]:
    sides = constraint_sides(scenario, allocation)
    spent, harvested = sides.pop("energy")
    excess = {"energy": np.where(spent > harvested, 1 - harvested / spent, 0.0)}
    excess |= {name: used / allowed - 1 for name, (used, allowed) in sides.items()}
    shares, variables = allocation.local_fraction, np.array([*vars(allocation).values()])
    excess["bounds"] = shares - 1
    if not variables.min() >= 0:
        negative = [-values / (np.abs(values).max() or 1.0) for values in variables]
        excess["bounds"] = np.concatenate([shares - 1, *negative])
    if split is not None:
        excess["split"] = np.where(scenario.task_size > 0, np.abs(shares - split), 0.0)
    return excess


def _worst(excess: Array) -> float:
    worst = float(excess.max())
    return math.inf if math.isnan(worst) else max(worst, 0.0)


def relative_gap(total: float, lower_bound: float) -> float:
    """(total - lower_bound) / total. It is negative when a violation buys less energy than is possible."""
    if total == 0:
        return 0.0 if lower_bound == 0 else -np.inf
    return (total - lower_bound) / abs(total)


def is_optimal(gap: physics.Value, violation: physics.Value, tolerance: float) -> physics.Value:
    """The one meaning of `optimal`. The gap counts both ways, since too little energy is as wrong."""
    return (abs(gap) <= tolerance) & (violation <= tolerance)
