"""`certify`: how good is an allocation that came from elsewhere?"""

from dataclasses import dataclass
from typing import Any

from cvxmec.model import audit, kkt
from cvxmec.model.allocation import Allocation, Multipliers, read_record
from cvxmec.model.errors import positive_number
from cvxmec.model.keys import read_split
from cvxmec.model.result import Attempt, Status, jsonable
from cvxmec.model.scenario import Scenario, check_scenario
from cvxmec.solving import TOLERANCE, judge


@dataclass(frozen=True)
class Certificate:
    """`status` means what it does in a Result, so `infeasible` is said of the problem, not the allocation."""

    status: Status
    message: str
    energy: audit.Energy
    lower_bound: float | None
    gap: float | None
    violation: float
    violations: dict[str, float]  # by constraint
    kkt: dict[str, float] | None  # by condition, if multipliers were given

    def to_dict(self) -> dict[str, Any]:
        return jsonable(self)


def certify(
    scenario: Scenario,
    allocation: Any,
    multipliers: Any = None,
    *,
    split: Any = None,
    tolerance: float = TOLERANCE,
) -> Certificate:
    """Put an allocation through the physical equations, as it is, and set it against a proved lower bound.

    `allocation` and `multipliers` are an Allocation and Multipliers, or dicts of their fields. The bound is
    for the joint problem (13). If the split was prescribed, give it as `split`, and the bound is for (15).
    """
    shares = read_split(split, check_scenario(scenario).users)
    allocation = read_record(Allocation, allocation, scenario.users)
    tolerance = positive_number("tolerance", tolerance, below=1)
    judged = judge(scenario, shares, Attempt("given", allocation), "given", tolerance)
    violations = audit.violations_of(scenario, allocation, shares)
    residuals = None
    if multipliers is not None:
        multipliers = read_record(Multipliers, multipliers, scenario.users)
        residuals = kkt.kkt_residuals(scenario, allocation, multipliers, free_split=shares is None)
        residuals["primal_feasibility"] = max(violations.values())
    broken = [name for name, value in violations.items() if value > tolerance]
    return Certificate(
        judged.status,
        judged.message + (f" The allocation breaks: {', '.join(broken)}." if broken else ""),
        audit.energy_of(scenario, allocation),
        judged.lower_bound,
        judged.gap,
        max(violations.values()),
        violations,
        residuals,
    )
