"""The size of each of the statement's variables at a guessed point, which saves the engine a round."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.conic.guess import Centre
from cvxmec.conic.statement import Statement
from cvxmec.model import audit, physics
from cvxmec.model.keys import Array
from cvxmec.model.scenario import Scenario

_HIGHEST_EFFICIENCY = 200.0


@np.errstate(all="ignore")
def sizes_at(p: Statement, s: Scenario, split: Array | None, centre: Centre) -> dict[cp.Variable, Any]:
    senders, x = centre.senders, centre.nats
    t = s.deadline / (1 + centre.ratio)
    τ, cycles = t * centre.ratio, x * s.cycles_per_nat[senders]
    # No feasible z costs more than the whole power cap.
    affordable = s.charging_time * s.max_wpt_power * (s.harvest_gain / s.noise_to_gain)[senders] / t
    z = np.minimum(x / (t * s.user_bandwidth), np.minimum(np.log1p(affordable) + 1, _HIGHEST_EFFICIENCY))

    kept = s.task_size * (1.0 if split is None else split)
    if split is None:
        kept[senders] = np.maximum(s.task_size[senders] - x, 1e-6 * s.task_size[senders])
    spent = s.deadline * physics.cpu_power(s.user_capacitance, kept * s.cycles_per_nat / s.deadline)
    spent[senders] += t * s.noise_to_gain[senders] * np.expm1(z)
    power = spent / (s.charging_time * s.harvest_gain)
    sizes = {p.P: np.where(power > 0, power, 1e-3 * power.max() or s.max_wpt_power)}
    if len(senders):
        heat = audit.heat_of(s, cycles / τ)
        air = min(heat, physics.cooling_threshold(*audit.cooling_of(s))) or heat
        sizes |= {p.t: t, p.f: cycles / τ, p.u: t * np.exp(z), p.air: air, p.water: heat}
    if p.free_split:
        compute = physics.cpu_energy(cycles, s.server_capacitance, cycles / τ)
        sizes |= {p.x: x, p.τ: τ, p.kept: kept[senders]} | ({p.e: compute} if p.editable else {})
    if p.free_split and hasattr(p, "s"):
        sizes |= {p.s: t, p.product: x / centre.ratio}
    return sizes
