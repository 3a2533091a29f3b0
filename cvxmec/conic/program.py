"""Problem (15), and the convex step towards (13), in the units that `scaling` chose.

Data enter through named coefficients alone. For a few users those are CVXPY parameters, so that the
program is compiled once and then re-solved with new data.
"""

import functools
import threading
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.conic import blocks
from cvxmec.conic.scaling import Centre, Units
from cvxmec.model import physics
from cvxmec.model.allocation import largest_split, local_frequency
from cvxmec.model.keys import Array
from cvxmec.model.scenario import Scenario

MAX_PARAMETRISED_USERS = 30  # beyond this, compiling with parameters costs more than it saves


class Program:
    """The variables, rows and costs, all without dimension. `c` comes from `coefficients`."""

    def __init__(self, c: Mapping[str, Any], users: int, senders: np.ndarray, joint: bool) -> None:
        self.power = cp.Variable(users, name="wpt_power")
        self.costs = {
            "wpt": c["wpt_cost"] @ self.power,
            "compute": cp.Constant(0.0),
            "cooling": cp.Constant(0.0),
        }
        self.rows = {"wpt_power": c["power_use"] @ self.power <= c["power_cap"]}  # (15e)
        self.cones: list[cp.Constraint] = []
        spent = c["local_energy"]
        if len(senders):
            self.time = cp.Variable(len(senders), name="offload_time")
            self.frequency = cp.Variable(len(senders), name="server_frequency")
            by_senders = self._free_split(c) if joint else self._fixed_split(c)
            self._server(c)
            spent = spent + spread(by_senders, senders, users)
        self.rows["energy"] = spent <= cp.multiply(c["harvest"], self.power)  # (15b)

    @functools.cached_property
    def problem(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(sum(self.costs.values())), [*self.rows.values(), *self.cones])

    def _fixed_split(self, c: Mapping[str, Any]) -> cp.Expression:
        self.costs["compute"] = c["compute_cost"] @ cp.square(self.frequency)
        self._latency(c, cp.inv_pos(self.frequency))
        return self._radio(c, c["load"])

    def _free_split(self, c: Mapping[str, Any]) -> cp.Expression:
        """With τ = D - t, f = xB/τ = (B/D)(x + xt/τ), and the product xt is all that is not convex.

        It is replaced by (x + rt)²/4r, which is never less and is equal wherever the rate x/t is r.
        That includes x = t = 0, so a sender can still choose to stay local.
        """
        count = self.time.size
        self.nats, self.execution = cp.Variable(count, name="nats"), cp.Variable(count, name="execution")
        local, product = cp.Variable(count, name="local_nats"), cp.Variable(count, name="product")
        compute = blocks.timed_cpu_energy(self.nats, c["compute_cost"], self.execution)
        self.costs["compute"] = cp.sum(compute.value)
        self._latency(c, self.execution)
        mean = cp.multiply(c["mean_of_nats"], self.nats) + cp.multiply(c["mean_of_time"], self.time)
        clock = cp.multiply(c["clock_of_nats"], self.nats) + cp.multiply(c["clock_of_product"], product)
        self.rows["clock"] = clock <= self.frequency
        self.cones += [
            *compute.constraints,
            blocks.square_over(mean, self.execution, product),
            cp.multiply(c["task_sent"], self.nats) + cp.multiply(c["task_kept"], local) >= c["task"],
            local <= c["most_kept"],  # (13e)
        ]
        return self._radio(c, cp.multiply(c["load"], self.nats)) + blocks.cpu_power(c["local_cost"], local)

    def _radio(self, c: Mapping[str, Any], load: Any) -> cp.Expression:
        bound = blocks.shifted_perspective(load, self.time, c["shift"])
        self.cones += bound.constraints
        return cp.multiply(c["radio_gross"], bound.value) - cp.multiply(c["radio_floor"], self.time)

    def _latency(self, c: Mapping[str, Any], execution: cp.Expression) -> None:
        finish = cp.multiply(c["sending"], self.time) + cp.multiply(c["executing"], execution)
        self.rows["latency"] = finish <= c["deadline"]  # (15c)

    def _server(self, c: Mapping[str, Any]) -> None:
        self.rows["server_frequency"] = c["frequency_use"] @ self.frequency <= c["frequency_cap"]  # (15d)
        heat = cp.sum(blocks.cpu_power(c["heat"], self.frequency))
        cooling, _ = blocks.cooling_epigraph(
            heat, c["air_cost"], c["air_limit"], c["water_cost"], c["air_unit"]
        )
        self.costs["cooling"] = cooling.value
        self.rows["cooling"], *bounds = cooling.constraints
        self.cones += bounds


def spread(values: cp.Expression, senders: np.ndarray, users: int) -> cp.Expression:
    """One entry a user from one a sender, with zero for the rest."""
    if len(senders) == users:
        return values
    position = np.full(users, len(senders))
    position[senders] = np.arange(len(senders))
    return cp.hstack([values, np.zeros(1)])[position]


def coefficients(scenario: Scenario, split: Array | None, centre: Centre, u: Units) -> dict[str, Any]:
    """The data of the program, each divided by the unit of its row."""
    s, senders = scenario, centre.senders
    known = np.where(np.isin(np.arange(s.users), senders), 0.0, 1.0) if split is None else split
    c: dict[str, Any] = {
        "wpt_cost": s.charging_time * u.power / u.objective,
        "power_use": u.power / u.power_row,
        "power_cap": s.max_wpt_power / u.power_row,
        "harvest": physics.harvested_energy(u.power, s.charging_time, s.harvest_gain) / u.energy_row,
        "local_energy": physics.cpu_power(s.user_capacitance, local_frequency(s, known))
        * s.deadline
        / u.energy_row,
    }
    if not len(senders):
        return c

    per_nat, task, row = s.cycles_per_nat[senders], s.task_size[senders], u.energy_row[senders]
    nats = u.nats if split is None else centre.nats
    noise = s.noise_to_gain[senders] * u.time / row
    c |= {
        "load": nats / (s.user_bandwidth * u.time),
        "shift": u.shift,
        "radio_gross": noise * np.exp(u.shift),
        "radio_floor": noise,
        "sending": u.time / u.latency_row,
        "deadline": s.deadline / u.latency_row,
        "frequency_use": u.frequency / u.frequency_row,
        "frequency_cap": s.server_max_frequency / u.frequency_row,
        "heat": physics.cpu_power(s.server_capacitance, u.frequency) / u.heat,
        **cooling_coefficients(s, u.heat, u.air, u.objective),
    }
    if split is not None:
        return c | {
            "compute_cost": physics.cpu_energy(nats * per_nat, s.server_capacitance, u.frequency)
            / u.objective,
            "executing": physics.cpu_time(nats * per_nat, u.frequency) / u.latency_row,
        }

    rate = centre.rate(s.deadline)
    mean = u.nats + rate * u.time
    clock = per_nat / (s.deadline * u.frequency)
    cycles, kept_cycles = u.nats * per_nat, u.local_nats * per_nat
    task_row = np.maximum(u.nats, u.local_nats)
    return c | {
        "compute_cost": physics.cpu_energy(cycles, s.server_capacitance, cycles / u.execution) / u.objective,
        "executing": u.execution / u.latency_row,
        "local_cost": physics.cpu_energy(kept_cycles, s.user_capacitance[senders], kept_cycles / s.deadline)
        / row,
        "mean_of_nats": u.nats / mean,
        "mean_of_time": rate * u.time / mean,
        "clock_of_nats": clock * u.nats,
        "clock_of_product": clock * mean**2 / (4 * rate * u.execution),
        "task": task / task_row,
        "task_sent": u.nats / task_row,
        "task_kept": u.local_nats / task_row,
        # Where the cap allows the whole task, a bound just beyond it keeps the row strictly slack.
        "most_kept": np.where((share := largest_split(s)[senders]) < 1, share, 1.5) * task / u.local_nats,
    }


def cooling_coefficients(s: Scenario, heat: float, air: float, objective: float) -> dict[str, float]:
    """The data of `cooling_epigraph`, given the units of the heat, of P_a and of the cost."""
    cost = s.deadline / objective
    water = {"water_cost": cost * s.chiller_coefficient * heat}
    if s.air_capacity == 0 or s.chiller_coefficient == 0:
        # Air takes no heat. A P_a pinned at zero would leave the program no interior, so cut it loose.
        return water | {"air_unit": 0.0, "air_cost": 1.0, "air_limit": 1.0}
    # A capacity a million times the heat is as good as none, and a larger number only hurts the solver.
    limit = min(s.air_capacity, 1e6 * heat) / air
    return water | {"air_unit": air / heat, "air_cost": cost * s.air_coefficient * air**3, "air_limit": limit}


def program_for(c: Mapping[str, Any], users: int, senders: np.ndarray, joint: bool, solver: str) -> Program:
    """A program holding the data `c`. A small one is reused, so read its answer before asking again."""
    if users > MAX_PARAMETRISED_USERS:
        return Program(c, users, senders, joint)
    shapes = tuple((name, np.shape(value)) for name, value in c.items())
    program, data = _template(shapes, users, tuple(senders), joint, solver, threading.get_ident())
    data.value = np.concatenate([np.ravel(value) for value in c.values()])
    return program


@functools.lru_cache(maxsize=64)
def _template(
    shapes: tuple[tuple[str, tuple[int, ...]], ...],
    users: int,
    senders: tuple[int, ...],
    joint: bool,
    *_: object,
) -> tuple[Program, cp.Parameter]:
    """All data share one parameter, as CVXPY's overhead is by the parameter. One a solver and thread."""
    ends = np.cumsum([int(np.prod(shape)) for _, shape in shapes])
    data = cp.Parameter(ends[-1], nonneg=True)
    c = {
        name: data[end - shape[0] : end] if shape else data[end - 1]
        for (name, shape), end in zip(shapes, ends, strict=True)
    }
    return Program(c, users, np.array(senders, dtype=int), joint), data
