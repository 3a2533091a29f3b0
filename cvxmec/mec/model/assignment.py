"""An allocation as values of the statement's variables, and back."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.engine import ById
from cvxmec.mec.model.draft import Draft
from cvxmec.mec.system import audit, physics
from cvxmec.mec.system.allocation import Allocation

Values = dict[cp.Variable, Any]
_INSTANT = 1e-9  # of the deadline, as the time of a user with no work. At 0, (3) would be 0/0.


@np.errstate(all="ignore")
def values_of(draft: Draft, allocation: Allocation) -> Values:
    """Every variable's value at the allocation, with each epigraph tight."""
    p, s = draft.statement, draft.scenario
    values: Values = {p.P: allocation.wpt_power}
    if draft.local_time is not None:
        cycles = allocation.local_fraction * s.task_size * s.cycles_per_nat
        time = np.where(
            cycles > 0, physics.cpu_time(cycles, allocation.user_frequency), _INSTANT * s.deadline
        )
        values[draft.local_time] = time
        if p.free_split:
            values[draft.local_epigraph.value.variables()[0]] = cycles * allocation.user_frequency**2
    if not len(p.senders):
        return values
    a, t, f = (
        each[p.senders]
        for each in (allocation.local_fraction, allocation.offload_time, allocation.server_frequency)
    )
    x = (1 - a) * p.d.R if p.free_split else p.d.x
    heat = audit.heat_of(s, f)
    air = audit.air_share(s, heat)
    u = t * np.exp(physics.spectral_efficiency(x, t, p.d.w))
    values |= {
        p.t: t,
        p.f: f,
        p.u: np.nan_to_num(u, nan=np.inf, posinf=np.inf),
    }
    if draft.keeps("cooling"):  # otherwise nothing ties these to the heat
        values |= {p.air: air, p.water: heat - air}
    if p.free_split:
        cycles = x * p.d.B
        values |= {
            p.x: x,
            p.root: np.sqrt(np.maximum(x, 0)),
            p.kept: a * p.d.R,
            p.τ: physics.cpu_time(cycles, f),
            p.e: physics.cpu_energy(cycles, p.d.δ, f),
        }
    return values


@np.errstate(all="ignore")
def tightened(draft: Draft, values: ById) -> ById:
    """With the epigraphs that nothing pressed down made tight. Users see them as convex."""
    p = draft.statement
    if not len(p.senders) or not {p.t.id, p.f.id} <= values.keys():
        return values
    t, f = values[p.t.id], values[p.f.id]
    x = np.maximum(values[p.x.id], 0) if p.free_split else p.d.x
    least: Values = {p.u: t * np.exp(physics.spectral_efficiency(x, t, p.d.w))}
    if p.free_split:
        least |= {p.τ: physics.cpu_time(x * p.d.B, f), p.e: physics.cpu_energy(x * p.d.B, p.d.δ, f)}
        if draft.local_time is not None:
            cycles = np.zeros(p.users)
            cycles[p.senders] = p.d.B * values[p.kept.id]
            least[draft.local_epigraph.value.variables()[0]] = cycles**3 / values[draft.local_time.id] ** 2
    values = values | {
        v.id: np.fmin(values[v.id], np.where(low >= 0, low, np.nan)) for v, low in least.items()
    }
    if p.free_split and draft.keeps("cooling"):  # if nobody offloads, no margin fits between heat and cooling
        values[p.water.id] = np.maximum(
            values[p.water.id], audit.heat_of(draft.scenario, f) - values[p.air.id]
        )
    return values


def assign(variables: list[cp.Variable], values: ById) -> None:
    for variable in variables:
        if variable.id in values:
            variable.save_value(np.asarray(values[variable.id]))
