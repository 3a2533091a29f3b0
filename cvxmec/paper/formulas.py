"""Checking a closed form against a numerical answer that owes it nothing."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from cvxmec.model import audit, physics
from cvxmec.model.allocation import Allocation, Multipliers, largest_split
from cvxmec.model.errors import InputError, one_of
from cvxmec.model.keys import Array
from cvxmec.model.result import Result
from cvxmec.model.scenario import Scenario
from cvxmec.solving import solve

Verdict = Literal["holds", "fails", "not exercised"]
Formula = Callable[..., Any]
Pairs = list[tuple[Any, Array]]  # the formula's value, and the numerical answer


@dataclass(frozen=True)
class Check:
    claim: str
    equation: str
    verdict: Verdict
    evidence: str


class NotExercised(Exception):
    """The scenario gives a claim nothing to bite on. The message says why."""


def run_check(claim: str, equation: str, test: Callable[[], tuple[bool, str]]) -> Check:
    try:
        with np.errstate(all="ignore"):
            holds, evidence = test()
    except NotExercised as reason:
        return Check(claim, equation, "not exercised", str(reason))
    return Check(claim, equation, "holds" if holds else "fails", evidence)


def working_point(scenario: Scenario, split: Any = None) -> Result:
    """The optimum at `split`. By default the best split, or half offloading if nobody offloads there."""
    result = solve(scenario, split)
    if split is None and result.allocation is not None and not result.allocation.server_frequency.any():
        half = solve(scenario, np.minimum(0.5, largest_split(scenario)))
        return half if half.status == "optimal" else result
    return result


def solved(point: Result, offloading: bool = False) -> tuple[Scenario, Allocation, Multipliers]:
    if point.status != "optimal" or point.allocation is None or point.multipliers is None:
        raise NotExercised(f"the problem has no certified optimum: it is {point.status}")
    if offloading and not point.allocation.server_frequency.any():
        raise NotExercised("0 users offload")
    return point.scenario, point.allocation, point.multipliers


def check_formula(
    scenario: Scenario, quantity: str, formula: Formula, *, split: Any = None, tolerance: float = 1e-6
) -> Check:
    """Put a closed form through the check that the paper's own go through.

    quantity           formula's arguments                 is compared with
    offload_time       scenario, allocation, multipliers   the minimiser of (22), at several λ and μ
    wpt_power          the same                            the least P_b that satisfies (13b)
    server_frequency   the same                            the least f_s that satisfies (13c)
    user_frequency     the same                            the least f_u that satisfies (13d)
    cooling_power      scenario, heat                      the minimum of (10), on both sides of P_TH

    The first four return one value a user. `tolerance` is on the worst relative error.
    """
    equation, _ = QUANTITIES[one_of("quantity", quantity, QUANTITIES)]
    point = working_point(scenario, split)
    return run_check(
        f"Your formula for {quantity}", equation, lambda: compare(point, quantity, formula, tolerance)
    )


def compare(point: Result, quantity: str, formula: Formula, tolerance: float = 1e-6) -> tuple[bool, str]:
    pairs = QUANTITIES[quantity][1](point, formula)
    claimed, found = (np.concatenate([np.ravel(pair[side]) for pair in pairs]) for side in (0, 1))
    if not found.any():
        raise NotExercised(f"{quantity} is 0 throughout")
    errors = np.nan_to_num(
        np.where(claimed == found, 0, np.abs(claimed - found) / found), nan=np.inf, posinf=np.inf
    )
    worst = int(errors.argmax())
    evidence = f"worst of {len(found)} points: formula {claimed[worst]:.9g}, numerical {found[worst]:.9g}"
    return bool(errors[worst] <= tolerance), f"{evidence}, relative error {errors[worst]:.1e}"


def first_where(holds: Callable[[Array], Array], near: Array) -> Array:
    """Bisect for the least positive value at which `holds`, within a factor of 1e6 of `near`."""
    low, high = near / 1e6, near * 1e6
    for _ in range(64):
        middle = np.sqrt(low) * np.sqrt(high)
        above = holds(middle)
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return high


def _per_user(formula: Formula, s: Scenario, a: Allocation, m: Multipliers) -> Array:
    values = formula(s, a, m)
    try:
        return np.broadcast_to(np.real_if_close(values).astype(float), s.users)
    except (TypeError, ValueError):
        raise InputError(f"The formula must return one number for each of the {s.users} users.") from None


def numerical_offload_time(s: Scenario, a: Allocation, m: Multipliers) -> Array:
    """Where the slope of (22) turns positive. A complex step gives the slope without differencing."""
    nats = (1 - a.local_fraction) * s.task_size

    def rising(time: Array) -> Array:
        probe = time * (1 + 1e-30j)
        return (
            m.energy * physics.offload_energy(nats, probe, s.user_bandwidth, s.noise_to_gain)
            + m.latency * probe
        ).imag > 0

    return first_where(rising, a.offload_time)


def _offload_time(point: Result, formula: Formula) -> Pairs:
    s, a, m = solved(point, offloading=True)
    busy = a.server_frequency > 0
    prices = [
        replace(m, energy=m.energy * up, latency=m.latency * mu)
        for up, mu in ((1, 1), (3, 1), (1, 5), (0.5, 50))
    ]
    return [(_per_user(formula, s, a, p)[busy], numerical_offload_time(s, a, p)[busy]) for p in prices]


def _least(field: str, constraint: str) -> Callable[[Result, Formula], Pairs]:
    def pairs(point: Result, formula: Formula) -> Pairs:
        s, a, m = solved(point)

        def satisfied(values: Array) -> np.ndarray:
            used, allowed = audit.constraint_sides(s, replace(a, **{field: values}))[constraint]
            return used <= allowed

        working = getattr(a, field) > 0
        return [(_per_user(formula, s, a, m)[working], first_where(satisfied, getattr(a, field))[working])]

    return pairs


def sample_heats(s: Scenario) -> Array:
    """Heats on both sides of the point where either cooling limit starts to matter."""
    return (physics.cooling_threshold(*audit.cooling_of(s)) or 1.0) * np.array(
        [0.01, 0.3, 0.9, 1, 1.1, 3, 100]
    )


def numerical_cooling(s: Scenario, heat: Array, air_limit: float) -> Array:
    """The minimum of (10) over 0 <= P_a <= air_limit, by ternary search."""

    def cost(air: Array) -> Array:
        return s.air_coefficient * air**3 + s.chiller_coefficient * (heat - air)

    low, high = np.zeros_like(heat), np.minimum(heat, air_limit)
    ends = [cost(low), cost(high)]
    for _ in range(100):
        left, right = low + (high - low) / 3, high - (high - low) / 3
        falling = cost(left) > cost(right)
        low, high = np.where(falling, left, low), np.where(falling, high, right)
    return np.min([*ends, cost(low)], axis=0)


def _cooling_power(point: Result, formula: Formula) -> Pairs:
    s = point.scenario
    heats = sample_heats(s)
    return [
        ([float(formula(s, heat)) for heat in heats.tolist()], numerical_cooling(s, heats, s.air_capacity))
    ]


QUANTITIES: dict[str, tuple[str, Callable[[Result, Formula], Pairs]]] = {
    "offload_time": ("(25)", _offload_time),
    "wpt_power": ("(33)", _least("wpt_power", "energy")),
    "server_frequency": ("(34)", _least("server_frequency", "latency")),
    "user_frequency": ("(14)", _least("user_frequency", "local_latency")),
    "cooling_power": ("(11)", _cooling_power),
}
