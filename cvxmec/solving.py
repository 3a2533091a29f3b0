"""`solve`, and the judging of what a method hands in."""

from time import perf_counter
from typing import Any

from cvxmec import methods
from cvxmec.model import audit
from cvxmec.model.errors import positive_number
from cvxmec.model.keys import Array, read_split
from cvxmec.model.result import Attempt, Result, Status, Timing, verdict
from cvxmec.model.scenario import Scenario, check_scenario

TOLERANCE = 1e-6


def solve(
    scenario: Scenario,
    split: Any = None,
    *,
    method: str | None = None,
    solver: str | None = None,
    tolerance: float = TOLERANCE,
    **options: Any,
) -> Result:
    """Minimise the access point's energy: problem (13), or (15) if `split` is given.

    split       the share computed locally: a number, one a user, "local", "half" or "full" (all offloaded)
    method      "dual", "conic", "subgradient" or "alternating"; by default dual, or conic given a solver
    solver      a CVXPY solver with exponential cones; Clarabel by default
    tolerance   the gap and violation up to which the answer is called optimal
    options     the method's own; the conic method passes those it does not know to its solver

    An infeasible problem is a result, and bad input an InputError.
    """
    shares = read_split(split, check_scenario(scenario).users)
    tolerance = positive_number("tolerance", tolerance, below=1)
    name = methods.method_name(method, solver)
    if solver is not None:
        options["solver"] = solver
    answer = methods.prepare(name, scenario.users, shares is None, options)(
        scenario, shares, tolerance, **options
    )
    return answer if isinstance(answer, Result) else judge(scenario, shares, answer, name, tolerance)


def proof(scenario: Scenario, split: Array | None) -> Result:
    """The dual solver's answer, whose bound or proof of infeasibility holds whoever is being judged."""
    return methods.METHODS["dual"].load()(scenario, split, TOLERANCE)


def judge(scenario: Scenario, split: Array | None, attempt: Attempt, method: str, tolerance: float) -> Result:
    """Give an attempt the status that it has earned. The proof is consulted here alone, after the work."""
    proved = proof(scenario, split)
    start = perf_counter()
    found: dict[str, Any] = {}
    status: Status
    if proved.status == "infeasible":
        status, message, found = "infeasible", proved.message, {"shortfalls": proved.shortfalls}
    elif attempt.allocation is None:
        feasible = ", though the problem is feasible" if proved.status == "optimal" else ""
        status = "failed"
        message = f"{attempt.solver or method} gave no allocation ({attempt.solver_status}){feasible}."
    else:
        energy = audit.energy_of(scenario, attempt.allocation)
        violation = audit.violation_of(scenario, attempt.allocation, split)
        if proved.lower_bound is None:
            gap, status, message = None, "inaccurate", f"No lower bound was found. {proved.message}"
        else:
            gap = audit.relative_gap(energy.total, proved.lower_bound)
            status, message = verdict(gap, violation, tolerance)
        found = {
            "energy": energy,
            "lower_bound": proved.lower_bound,
            "gap": gap,
            "violation": violation,
            "raw_violation": violation if attempt.raw_violation is None else attempt.raw_violation,
            "allocation": attempt.allocation,
            "multipliers": attempt.multipliers,
        }
    if status != "optimal" and attempt.note:
        message += f" {attempt.note}"
    wall = attempt.build_time + attempt.solver_time + proved.timing.wall + perf_counter() - start
    return Result(
        scenario,
        status,
        message,
        method,
        attempt.solver or method,
        attempt.solver_status,
        attempt.iterations,
        Timing(attempt.build_time, attempt.solver_time, wall),
        history=attempt.history,
        **found,
    )
