"""`certify`: how good is an answer that came from elsewhere?"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

from cvxmec.base import display
from cvxmec.base.answers import TOLERANCE, Judged, Status
from cvxmec.base.errors import InputError, positive_number
from cvxmec.base.subjects import AnyModel, AnyProblem
from cvxmec.base.units import engineering, scientific
from cvxmec.methods.judging import judge, solve_scenario
from cvxmec.model import audit, kkt
from cvxmec.model.allocation import Allocation, Multipliers, read_record
from cvxmec.model.keys import is_binary, read_split
from cvxmec.model.result import Attempt
from cvxmec.model.scenario import Scenario
from cvxmec.solving import kind_of

if TYPE_CHECKING:
    from cvxmec.engine.point_certificate import PointCertificate


@dataclass(frozen=True, repr=False)
class Certificate(Judged):
    """How good a given allocation is for a scenario. The fields mean what they do in a `Result`.

    Attributes:
        status: `optimal` or `inaccurate` of the allocation, or `infeasible` of the problem.
        violations: By constraint.
        kkt: The residuals of the optimality conditions by name, if multipliers were given.
    """

    status: Status
    message: str
    energy: audit.Energy
    lower_bound: float | None
    gap: float | None
    violation: float
    violations: dict[str, float]
    kkt: dict[str, float] | None

    @property
    def value(self) -> float:
        """The total energy."""
        return self.energy.total

    objective = value

    @property
    def bound(self) -> float | None:
        """Another name for `lower_bound`."""
        return self.lower_bound

    def _table(self) -> display.Table:
        rows = [["energy", self.energy.text], ["lower bound", engineering(self.lower_bound, "J", 10)]]
        rows += display.broken(self.violations)
        if self.kkt:
            worst = max(self.kkt, key=self.kkt.__getitem__)
            rows.append(["worst KKT residual", f"{scientific(self.kkt[worst])} ({worst})"])
        return display.Table(f"{self.status}. {self.message}", rows)


@overload
def certify(
    scenario: Scenario,
    allocation: Any,
    multipliers: Any = None,
    *,
    split: Any = None,
    tolerance: float = ...,
    solver: Any = None,
    **options: Any,
) -> Certificate: ...
@overload
def certify(
    scenario: AnyModel | AnyProblem,
    allocation: Any,
    multipliers: Any = None,
    *,
    split: Any = None,
    tolerance: float = ...,
    solver: Any = None,
    **options: Any,
) -> "PointCertificate": ...
def certify(
    scenario: Any,
    allocation: Any,
    multipliers: Any = None,
    *,
    split: Any = None,
    tolerance: float = TOLERANCE,
    solver: Any = None,
    **options: Any,
) -> Any:
    """Check an answer of your own, exactly as it is, for feasibility and against a proved bound.

    Args:
        scenario: A `Scenario`, a `Model` or a `cvxpy.Problem`.
        allocation: For a scenario or a Model, an `Allocation` or a dict of its fields. For a problem, a dict
            from its variables to their values. Variables that are left out get their best values.
        multipliers: For a scenario, `Multipliers` or a dict of its fields. They add the KKT residuals.
        split: For a scenario, the split if it was prescribed. The bound is then for (15), and not for (13).
            With "binary", it is the best of all modes.
        tolerance: The gap and violation up to which the answer is called optimal.
        solver: For a Model or a problem, the solver that finds the bound.
        **options: For that solver.

    Returns:
        A `Certificate` for a scenario, and otherwise a `PointCertificate`.
    """
    kind, tolerance = kind_of(scenario, split), positive_number("tolerance", tolerance, below=1)
    if kind == "scenario":
        if solver is not None or options:
            raise InputError(
                "A scenario's bound comes from the dual solver, which takes no solver or options."
            )
        return _certify_allocation(scenario, allocation, multipliers, split, tolerance)
    if multipliers is not None:
        raise InputError(f"Multipliers are checked for a scenario alone. Leave them out for a {kind}.")
    from cvxmec.engine.point_certificate import certify_problem
    from cvxmec.variations.model_certificate import certify_model

    return (certify_model if kind == "model" else certify_problem)(
        scenario, allocation, solver, tolerance, options
    )


def _certify_allocation(
    scenario: Scenario, allocation: Any, multipliers: Any, split: Any, tolerance: float
) -> Certificate:
    allocation, proved = read_record(Allocation, allocation, scenario), None
    if is_binary(split):
        shares, proved = (
            allocation.local_fraction.round().clip(0, 1),
            solve_scenario(scenario, split, tolerance=tolerance / 10),
        )
    else:
        shares = read_split(split, scenario.users, scenario.names)
    judged = judge(scenario, shares, Attempt("given", allocation), "given", tolerance, proved)
    energy, violations = audit.audit_of(scenario, allocation, shares)
    residuals = None
    if multipliers is not None:
        multipliers = read_record(Multipliers, multipliers, scenario)
        residuals = kkt.kkt_residuals(scenario, allocation, multipliers, free_split=shares is None)
        residuals["primal_feasibility"] = max(violations.values())
    broken = [name for name, value in violations.items() if value > tolerance]
    return Certificate(
        judged.status,
        judged.message + (f" The allocation breaks: {', '.join(broken)}." if broken else ""),
        energy,
        judged.lower_bound,
        judged.gap,
        max(violations.values()),
        violations,
        residuals,
    )
