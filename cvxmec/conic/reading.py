"""A solved program, read back in the paper's names, and repaired with the physical equations."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cvxmec.conic.guess import Centre
from cvxmec.conic.program import Program
from cvxmec.conic.statement import Statement
from cvxmec.engine.answer import Answer
from cvxmec.model import audit, physics
from cvxmec.model.allocation import Allocation, Multipliers, largest_split, local_frequency, tightened
from cvxmec.model.keys import Array
from cvxmec.model.kkt import time_value
from cvxmec.model.scenario import Scenario

NEGLIGIBLE = 1e-3  # of the guessed x: below this, a user may be meant to stay local


@dataclass(frozen=True)
class Reading:
    raw: Allocation
    multipliers: Multipliers
    objective: float  # J
    clock_price: Any  # Q', J/Hz per sender, where the split is free


def read(program: Program, answer: Answer, x: Array, s: Scenario, split: Array | None) -> Reading:
    p, values, duals = program.statement, program.compiled.values(x), program.compiled.multipliers(answer.y)
    price = {name: np.maximum(duals[c.id], 0.0) for name, c in program.constraints.items()}
    raw = allocation_of(p, s, split, lambda variable: values[variable.id])
    if p.free_split:  # the clock's row has D where t + τ stands, and so carries this part of μ
        price["latency"] += price["clock"] * raw.server_frequency[p.senders] / s.deadline
    return Reading(raw, multipliers_of(p, s, price), answer.form.objective(x), price.get("clock"))


def allocation_of(
    p: Statement, s: Scenario, split: Array | None, value: Callable[[Any], Array]
) -> Allocation:
    shares = np.ones(s.users) if split is None else split
    time, frequency = np.zeros((2, s.users))
    if len(p.senders):
        time[p.senders], frequency[p.senders] = value(p.t), value(p.f)
    if p.free_split:
        shares[p.senders] = 1 - value(p.x) / s.task_size[p.senders]
    return Allocation(shares, time, frequency, local_frequency(s, shares), value(p.P))


def multipliers_of(p: Statement, s: Scenario, price: Mapping[str, Any]) -> Multipliers:
    """From the constraints' dual values by name. A constraint that is not there costs nothing."""
    latency = np.zeros(s.users)
    latency[p.senders] = price.get("latency", 0.0)
    nu, pi, heat = (float(price.get(name, 0.0)) for name in ("server_frequency", "wpt_power", "cooling"))
    return Multipliers(np.full(s.users, price.get("energy", 0.0)), latency, nu, pi, heat / s.deadline)


def step_cost(s: Scenario, centre: Centre, reading: Reading) -> float:
    """What the step's bound on xt cost here: its excess, (x - rt)²/4r, at the price of frequency."""
    senders, rate = centre.senders, centre.rate(s.deadline)
    x, t = ((1 - reading.raw.local_fraction) * s.task_size)[senders], reading.raw.offload_time[senders]
    excess = (x - rate * t) ** 2 / (4 * rate * np.abs(s.deadline - t))
    return float(reading.clock_price @ (excess * s.cycles_per_nat[senders]) / s.deadline)


class Charged(NamedTuple):
    allocation: Allocation
    energy: float  # with any overrun of a cap charged
    overrun: float  # the larger of the two, relative


def repair(s: Scenario, split: Array | None, centre: Centre, reading: Reading, tolerance: float) -> Charged:
    """The best tight allocation near the solver's.

    Energy and latency are made exact by (33) and (34), from the solver's times or from its frequencies.
    """
    raw, m = reading.raw, reading.multipliers
    worth = m.wpt_power * s.max_wpt_power, m.server_frequency * s.server_max_frequency  # of the whole caps
    frequency = raw.server_frequency * min(1, s.server_max_frequency / raw.server_frequency.sum())
    candidates = []
    for shares in [split] if split is not None else _free_splits(s, centre, raw):
        remaining = s.deadline - (1 - shares) * s.task_size * s.cycles_per_nat / frequency
        for time in (raw.offload_time, np.where(remaining > 0, remaining, raw.offload_time)):
            candidates.append(_charged(s, tightened(s, shares, time), worth))
    # An exact a = 1 is worth a hundredth of the tolerance: the first two candidates have it.
    best = min(enumerate(candidates), key=lambda c: c[1].energy * (1 + tolerance / 100 * (c[0] > 1)))[1]
    if best.energy == math.inf:
        return Charged(raw, math.inf, math.inf)
    over_power, over_frequency = _cap_misses(s, best.allocation)
    if not worth[0] * abs(over_power) + worth[1] * abs(over_frequency) > tolerance / 100 * best.energy:
        return best
    binding = [
        caps for caps in ([0], [1], [0, 1]) if all(worth[cap] > tolerance * best.energy for cap in caps)
    ]
    met = (_charged(s, _onto_caps(s, best.allocation, caps), worth) for caps in binding)
    return min([best, *met], key=lambda candidate: candidate.energy)


def _free_splits(s: Scenario, centre: Centre, raw: Allocation) -> list[Array]:
    """The solver's split, and before it the same with users who send next to nothing kept local."""
    most = largest_split(s)
    shares = np.clip(raw.local_fraction, 0, most)
    sent = (1 - shares) * s.task_size
    sent[centre.senders] /= centre.nats
    return [np.where(sent < NEGLIGIBLE, most, shares), shares] if (sent < NEGLIGIBLE).any() else [shares]


def _charged(s: Scenario, a: Allocation, worth: tuple[float, float]) -> Charged:
    energy = audit.energy_of(s, a).total
    if not (math.isfinite(energy) and np.minimum(a.offload_time, a.server_frequency).min() >= 0):
        return Charged(a, math.inf, math.inf)
    overruns = [max(miss, 0.0) for miss in _cap_misses(s, a)]
    for overrun, cap in zip(overruns, worth, strict=True):
        energy += overrun * (energy + 2 * cap)
    return Charged(a, energy, max(overruns))


def _cap_misses(s: Scenario, a: Allocation) -> tuple[float, float]:
    """By what share the power cap and the frequency cap are passed."""
    return a.wpt_power.sum() / s.max_wpt_power - 1, a.server_frequency.sum() / s.server_max_frequency - 1


def _onto_caps(s: Scenario, a: Allocation, caps: list[int]) -> Allocation:
    """The least change of the times that meets the power cap (0), the frequency cap (1), or both, exactly.

    Near the edge of feasibility, missing a cap by 1e-8 can cost 1e-5. These are Newton steps in log (D-t)/t.
    """
    nats = (1 - a.local_fraction) * s.task_size
    for _ in range(6):
        t, misses = a.offload_time, np.take(_cap_misses(s, a), caps)
        saving = s.noise_to_gain * time_value(physics.spectral_efficiency(nats, t, s.user_bandwidth))
        power = saving * t * (1 - t / s.deadline) / (s.charging_time * s.harvest_gain * s.max_wpt_power)
        slopes = np.array([power, -a.server_frequency * t / (s.deadline * s.server_max_frequency)])[caps]
        yielding = slopes / np.where(power > 0, power, np.inf)
        system = yielding @ slopes.T
        if np.abs(misses).max() < 1e-14 or not np.isfinite(system).all():
            break
        step = -np.linalg.lstsq(system, misses)[0] @ yielding
        ratio = (s.deadline / t - 1) * np.exp(step.clip(-1, 1))
        a = tightened(s, a.local_fraction, np.nan_to_num(s.deadline / (1 + ratio)))
    return a


@np.errstate(all="ignore")
def recentred(scenario: Scenario, split: Array | None, centre: Centre, raw: Allocation) -> Centre:
    """The solver's answer as the next centre. A sender at x = 0 or with a senseless time stays put."""
    s, senders = scenario, centre.senders
    nats = ((1 - raw.local_fraction) * s.task_size)[senders]
    time = raw.offload_time[senders]
    execution = (
        s.deadline - time
        if split is None
        else nats * s.cycles_per_nat[senders] / raw.server_frequency[senders]
    )
    usable = (nats > NEGLIGIBLE * centre.nats) & (time > 0) & (execution > 0) & np.isfinite(execution)
    return Centre(
        senders, np.where(usable, nats, centre.nats), np.where(usable, execution / time, centre.ratio)
    )
