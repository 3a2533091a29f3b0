"""What a solver decides, and the prices that go with it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, one_of, quoted
from cvxmec.base.values import aligned, in_order, real_array
from cvxmec.mec.system import physics
from cvxmec.mec.system.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Allocation:
    """The variables of (13), one value per user, in SI units."""

    local_fraction: Array  # a
    offload_time: Array  # T_off
    server_frequency: Array  # f_s
    user_frequency: Array  # f_u
    wpt_power: Array  # P_b

    @classmethod
    def tight(cls, scenario: Scenario, local_fraction: Any, offload_time: Any) -> "Allocation":
        """The cheapest allocation with these splits and times: (14), (33) and (34)."""
        given, _ = aligned({"local_fraction": local_fraction, "offload_time": offload_time}, scenario.names)
        local_fraction, offload_time = given.values()
        split = _per_user("local_fraction", local_fraction, "", scenario)
        nats = (1 - split) * scenario.task_size
        time = np.where(nats > 0, _per_user("offload_time", offload_time, "s", scenario), 0.0)
        user = local_frequency(scenario, split)
        with np.errstate(all="ignore"):
            server = physics.just_in_time_frequency(nats * scenario.cycles_per_nat, scenario.deadline - time)
            power = spent_energy(scenario, split, time, user) / (
                scenario.charging_time * scenario.harvest_gain
            )
        return cls(split, time, server, user, power)


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The Lagrange multipliers of (17): the joules saved by one more unit of each limit."""

    energy: Array  # λ, J/J, one per user
    latency: Array  # μ, J/s, one per user
    server_frequency: float  # ν, J/Hz
    wpt_power: float  # π, J/W
    cooling: float  # ρ, watts of cooling for one more watt of heat


def local_frequency(scenario: Scenario, split: Array | float) -> Array:
    """Lemma 2, (14): f_u = aRB / D."""
    cycles = split * scenario.task_size * scenario.cycles_per_nat
    return physics.just_in_time_frequency(cycles, scenario.deadline)


def largest_split(scenario: Scenario) -> Array:
    """The most that each user can compute locally under its frequency cap (13e)."""
    return scenario.user_max_frequency / np.maximum(
        local_frequency(scenario, 1.0), scenario.user_max_frequency
    )


def overloads_a_user(scenario: Scenario, split: Array) -> bool:
    """Whether the split breaks (13e) by more than rounding. The paper's (15) leaves this check out."""
    return bool((local_frequency(scenario, split) > scenario.user_max_frequency * (1 + 1e-14)).any())


@np.errstate(all="ignore")
def spent_energy(scenario: Scenario, split: Array, time: Array, user_frequency: Array) -> Array:
    """E_loc + E_off, the left side of (13b). Sending in no time costs infinity."""
    s = scenario
    local = physics.cpu_energy(split * s.task_size * s.cycles_per_nat, s.user_capacitance, user_frequency)
    radio = physics.offload_energy((1 - split) * s.task_size, time, s.user_bandwidth, s.noise_to_gain)
    return local + np.fmin(radio, np.inf)  # which turns NaN into infinity


Record = TypeVar("Record", Allocation, Multipliers)
_UNITS = {Allocation: ("", "s", "Hz", "Hz", "W"), Multipliers: ("", "W", "J*s", "s", "")}


def read_record(kind: type[Record], given: Any, scenario: Scenario) -> Record:
    """Anyone's allocation or multipliers, as an instance or a mapping, with every field checked."""
    names = [field.name for field in fields(kind)]
    values = vars(given) if isinstance(given, kind) else given
    if not isinstance(values, Mapping):
        raise InputError(f"{quoted(given)} must be of type {kind.__name__}, or a dict of {', '.join(names)}.")
    for name in values:
        one_of(f"field of {kind.__name__}", name, names)
    if missing := [name for name in names if name not in values]:
        raise InputError(f"{kind.__name__} lacks {', '.join(missing)}.")
    values, _ = aligned(values, scenario.names)
    read: dict[str, Any] = {}
    for field, unit in zip(fields(kind), _UNITS[kind], strict=True):
        shared = field.type is float
        numbers = _per_user(field.name, values[field.name], unit, None if shared else scenario)
        read[field.name] = numbers.item() if shared else numbers
    return kind(**read)


def _per_user(name: str, value: Any, unit: str, scenario: Scenario | None) -> Array:
    """Without a scenario, there is one value for all."""
    users, names = (1, None) if scenario is None else (scenario.users, scenario.names)
    numbers = real_array(name, in_order(name, value, names), unit)
    if numbers.shape not in ((), (1,), (users,)):
        raise InputError(f"{name} = {quoted(value)} must be one number, or {users} of them.")
    if np.isnan(numbers).any():
        raise InputError(f"{name} holds NaN. Every value must be a number.")
    return np.broadcast_to(numbers, users).copy()
