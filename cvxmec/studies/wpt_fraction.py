"""Beyond the paper, which fixes φ: the best share of the slot to spend on charging."""

import math
from dataclasses import replace
from typing import Any

from cvxmec.model.result import Result
from cvxmec.model.scenario import Scenario, check_scenario
from cvxmec.solving import TOLERANCE, solve

_LOG_ODDS = range(-45, 21)  # φ from 3e-20 to 1 - 2e-9
_GOLDEN = (math.sqrt(5) - 1) / 2


def best_wpt_fraction(scenario: Scenario, split: Any = None, *, tolerance: float = TOLERANCE) -> Result:
    """The result at the φ of least energy, which is `result.scenario.wpt_fraction`.

    A shorter Phase I leaves more time to compute and needs more power, so the best φ is where the power cap
    binds. It is found by a scan and a golden-section search. The certificate is for the problem at that φ.
    """
    check_scenario(scenario)
    tried: dict[float, tuple[int, float]] = {}

    def at(log_odds: float) -> Result:
        return solve(scenario.replace(wpt_fraction=1 / (1 + math.exp(-log_odds))), split, tolerance=tolerance)

    def rank(log_odds: float) -> tuple[int, float]:
        if log_odds not in tried:
            tried[log_odds] = _rank(at(log_odds))
        return tried[log_odds]

    centre = min(_LOG_ODDS, key=rank)
    low, high = centre - 1.0, centre + 1.0
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    while high - low > 1e-10:
        if rank(left) <= rank(right):
            high, right, left = right, left, right - _GOLDEN * (right - low)
        else:
            low, left, right = left, right, left + _GOLDEN * (high - left)
    best = at(min(tried, key=rank))
    if best.status != "infeasible":
        return best
    closest = f"No φ that was tried is feasible. The closest is {best.scenario.wpt_fraction:.6g}: "
    return replace(best, message=closest + best.message)


def _rank(result: Result) -> tuple[int, float]:
    """Lower is better. Infeasible points slope towards the feasible ones, however narrow their range."""
    if result.status == "optimal" and result.energy is not None:
        return 0, result.energy.total
    if result.status == "inaccurate":
        return 1, result.scenario.max_wpt_power
    if result.shortfalls and result.shortfalls[0].key == "max_wpt_power" and result.shortfalls[0].least:
        return 1, result.shortfalls[0].least
    return 2, result.scenario.wpt_fraction
