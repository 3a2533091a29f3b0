"""Beyond the paper, which fixes φ: the best share of the slot to spend on charging."""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from cvxmec.base.answers import TOLERANCE, is_well_inside
from cvxmec.base.errors import InputError
from cvxmec.base.subjects import sign_of
from cvxmec.mec.system.result import Result
from cvxmec.mec.system.scenario import Scenario, check_scenario
from cvxmec.solving import solve
from cvxmec.studies import own_models

Rank = tuple[int, float]  # lower is better
_GOLDEN = (math.sqrt(5) - 1) / 2


def best_wpt_fraction(
    scenario: Scenario,
    split: Any = None,
    *,
    tolerance: float = TOLERANCE,
    model: own_models.Variation | None = None,
    **settings: Any,
) -> Any:
    """The result at the best φ, which is `result.scenario.wpt_fraction`.

    A shorter Phase I leaves more time to compute and needs more power, so the paper's best φ is where the
    power cap binds. A scan and a golden-section search find it. The proof is for the problem at that φ.

    Args:
        scenario: Its own `wpt_fraction` is ignored.
        split: As in `solve`.
        tolerance: As in `solve`.
        model: A function from a scenario to a `Model` or a CVXPY problem, whose objective then decides.
        **settings: For `solve`.
    """
    check_scenario(scenario)
    if model is not None and split is not None:
        raise InputError("With a model, the split is the model's own. Leave it out here.")

    def at(log_odds: float, tolerance: float = tolerance) -> tuple[Scenario, Any, Any]:
        changed = scenario.replace(wpt_fraction=1 / (1 + math.exp(-log_odds)))
        subject = changed if model is None else own_models.built(model, changed)
        return changed, subject, solve(subject, split, tolerance=tolerance, **settings)

    if model is None:  # φ from 3e-20 to 1 - 2e-9
        best = _least(lambda log_odds: _rank(at(log_odds)[2]), range(-45, 21), 1e-10)
    else:
        own_models.name_of(model)
        best = _least_of_own(lambda log_odds: _own_value(*at(log_odds)[1:], tolerance), tolerance)
    chosen, _, result = at(best)
    if result.status == "infeasible":
        closest = f"No φ that was tried is feasible. The closest is {chosen.wpt_fraction:.6g}: "
        result = replace(result, message=closest + result.message)
    return replace(result, scenario=chosen)


def _least(rank: Callable[[float], Rank], scan: Iterable[float], precision: float) -> float:
    tried: dict[float, Rank] = {}

    def ranked(point: float) -> Rank:
        if point not in tried:
            tried[point] = rank(point)
        return tried[point]

    centre = min(scan, key=ranked)
    low, high = centre - 1.0, centre + 1.0
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    while high - low > precision:
        if ranked(left) <= ranked(right):
            high, right, left = right, left, right - _GOLDEN * (right - low)
        else:
            low, left, right = left, right, left + _GOLDEN * (high - left)
    return min(tried, key=ranked)


def _rank(result: Result) -> Rank:
    """Infeasible points slope towards the feasible ones, however narrow their range."""
    if result.status == "optimal" and result.energy is not None:
        return 0, result.energy.total
    if result.status == "inaccurate":
        return 1, result.scenario.max_wpt_power
    if result.shortfalls and result.shortfalls[0].key == "max_wpt_power" and result.shortfalls[0].least:
        return 1, result.shortfalls[0].least
    return 2, result.scenario.wpt_fraction


def _own_value(subject: Any, answer: Any, tolerance: float) -> float:
    return sign_of(subject) * answer.value if is_well_inside(answer.violation, tolerance) else math.inf


def _least_of_own(value: Callable[[float], float], tolerance: float) -> float:
    """A model does not say how far from feasible it is, so the scan is made finer until a point is."""
    value = functools.cache(value)
    for steps in (1, 4):  # φ from 6e-6 to 0.998
        centre = min((step / steps for step in range(-12 * steps, 6 * steps + 1)), key=value)
        if value(centre) < math.inf:
            break
    else:
        return 0.0

    def rank(point: float) -> Rank:
        return (0, value(point)) if value(point) < math.inf else (1, abs(point - centre))

    return _least(rank, [centre], 10 * tolerance)
