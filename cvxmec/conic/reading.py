"""A solved program, read back in the paper's names, signs and units, and repaired."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import newton

from cvxmec.conic.program import Program
from cvxmec.conic.scaling import Centre, Units
from cvxmec.model import audit
from cvxmec.model.allocation import Allocation, Multipliers, largest_split, local_frequency
from cvxmec.model.keys import Array
from cvxmec.model.scenario import Scenario

NEGLIGIBLE = 1e-3  # in the unit of x: below this, a user may be meant to stay local


@dataclass(frozen=True)
class Reading:
    raw: Allocation
    multipliers: Multipliers
    objective: float  # J
    clock_price: Array | None  # Q', J/Hz a sender, where the split is free


def row_units(u: Units) -> dict[str, Array | float]:
    return {
        "energy": u.energy_row,
        "latency": u.latency_row,
        "server_frequency": u.frequency_row,
        "wpt_power": u.power_row,
        "cooling": u.heat,
        "clock": u.frequency,
    }


def read(program: Program, scenario: Scenario, split: Array | None, centre: Centre, u: Units) -> Reading:
    s, senders = scenario, centre.senders
    units = row_units(u)
    price = {
        name: np.maximum(row.dual_value, 0) * u.objective / units[name] for name, row in program.rows.items()
    }
    shares = np.ones(s.users) if split is None else split
    time, frequency, latency = np.zeros((3, s.users))
    if len(senders):
        time[senders], frequency[senders] = program.time.value * u.time, program.frequency.value * u.frequency
        latency[senders] = price["latency"]
        if split is None:
            shares[senders] = 1 - program.nats.value * u.nats / s.task_size[senders]
            # The clock row has D where t + τ stands, and so carries this part of μ.
            latency[senders] += price["clock"] * frequency[senders] / s.deadline
    raw = Allocation(shares, time, frequency, local_frequency(s, shares), program.power.value * u.power)
    nu, pi, heat = (
        np.sum(price.get(name, 0.0)).item() for name in ("server_frequency", "wpt_power", "cooling")
    )
    multipliers = Multipliers(price["energy"], latency, nu, pi, heat / s.deadline)
    return Reading(
        raw, multipliers, sum(cost.value for cost in program.costs.values()) * u.objective, price.get("clock")
    )


@np.errstate(all="ignore")
def repair(
    scenario: Scenario, split: Array | None, centre: Centre, reading: Reading, tolerance: float
) -> tuple[Allocation, float]:
    """The best tight allocation near the solver's, and its energy with any overrun of a cap charged.

    Energy and latency are made exact by (33) and (34), from the solver's times or from its frequencies.
    """
    s, raw, m = scenario, reading.raw, reading.multipliers
    splits = [raw.local_fraction]
    if split is None:
        most = largest_split(s)
        splits = [np.clip(raw.local_fraction, 0, most)]
        rounded = (1 - splits[0]) * s.task_size
        rounded[centre.senders] /= centre.nats
        if (rounded < NEGLIGIBLE).any():
            splits.insert(0, np.where(rounded < NEGLIGIBLE, most, splits[0]))

    def charged(allocation: Allocation) -> float:
        energy = audit.energy_of(s, allocation).total
        if not (
            np.isfinite(energy) and allocation.offload_time.min() >= 0 <= allocation.server_frequency.min()
        ):
            return np.inf
        over_power = max(allocation.wpt_power.sum() / s.max_wpt_power - 1, 0)
        over_frequency = max(allocation.server_frequency.sum() / s.server_max_frequency - 1, 0)
        energy += over_power * (energy + 2 * m.wpt_power * s.max_wpt_power)
        return energy + over_frequency * (energy + 2 * m.server_frequency * s.server_max_frequency)

    candidates = []
    frequency = raw.server_frequency * min(1, s.server_max_frequency / raw.server_frequency.sum())
    for shares in splits:
        remaining = s.deadline - (1 - shares) * s.task_size * s.cycles_per_nat / frequency
        candidates.append(Allocation.tight(s, shares, np.nan_to_num(raw.offload_time)))
        candidates.append(Allocation.tight(s, shares, np.where(remaining > 0, remaining, raw.offload_time)))
    energies = [charged(candidate) for candidate in candidates]
    # An exact a = 1 is worth a hundredth of the tolerance: the first two candidates have it.
    best = int(np.argmin(np.array(energies) * (1 + tolerance / 100 * (np.arange(len(energies)) > 1))))
    miss = candidates[best].wpt_power.sum() - s.max_wpt_power
    if m.wpt_power * abs(miss) > 1e-8 * reading.objective and np.isfinite(energies[best]):
        met = _onto_power_cap(s, candidates[best])
        if (energy := charged(met)) < energies[best]:
            return met, energy
    return (candidates[best] if np.isfinite(energies[best]) else raw), energies[best]


def _onto_power_cap(s: Scenario, start: Allocation) -> Allocation:
    """Scale every (D-t)/t alike until ΣP_b is at its cap. Near the edge, a miss of 1e-8 can cost 1e-5."""

    def stretched(log_factor: float) -> Allocation:
        ratio = (s.deadline / start.offload_time - 1) * np.exp(log_factor)
        return Allocation.tight(s, start.local_fraction, np.nan_to_num(s.deadline / (1 + ratio)))

    def miss(log_factor: float) -> float:
        return stretched(log_factor).wpt_power.sum() / s.max_wpt_power - 1

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a search that fails gives a candidate that loses
        return stretched(newton(miss, 0.0, x1=1e-3, tol=1e-9, maxiter=8, disp=False))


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
