"""An allocation as values of the statement's variables, and back."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.conic.statement import Statement
from cvxmec.model import audit, physics
from cvxmec.model.allocation import Allocation
from cvxmec.model.scenario import Scenario

Values = dict[cp.Variable, Any]


@np.errstate(all="ignore")
def values_of(p: Statement, s: Scenario, allocation: Allocation) -> Values:
    """Every variable's value at the allocation, with each epigraph tight."""
    values: Values = {p.P: allocation.wpt_power}
    if not len(p.senders):
        return values
    a, t, f = (
        each[p.senders]
        for each in (allocation.local_fraction, allocation.offload_time, allocation.server_frequency)
    )
    x = (1 - a) * p.d.R if p.free_split else p.d.x
    heat = audit.heat_of(s, f)
    air = min(heat, physics.cooling_threshold(*audit.cooling_of(s)))
    u = t * np.exp(physics.spectral_efficiency(x, t, p.d.w))
    values |= {
        p.t: t,
        p.f: f,
        p.u: np.nan_to_num(u, nan=np.inf, posinf=np.inf),
        p.air: air,
        p.water: heat - air,
    }
    if p.free_split:
        cycles = x * p.d.B
        values |= {
            p.x: x,
            p.kept: a * p.d.R,
            p.τ: physics.cpu_time(cycles, f),
            p.e: physics.cpu_energy(cycles, p.d.δ, f),
        }
    return values


def assign(values: Values) -> None:
    for variable, value in values.items():
        variable.save_value(None if value is None else np.asarray(value))
