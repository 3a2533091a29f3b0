"""`solve`, and the judging of what a method hands in."""

import sys
from time import perf_counter
from typing import Any

from cvxmec import methods
from cvxmec.base.answers import TOLERANCE, Status, Timing, verdict
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, positive_number, quoted
from cvxmec.model import audit
from cvxmec.model.keys import read_split
from cvxmec.model.result import Attempt, Result
from cvxmec.model.scenario import Scenario


def solve(
    scenario: Any,
    split: Any = None,
    *,
    method: str | None = None,
    solver: Any = None,
    tolerance: float = TOLERANCE,
    **options: Any,
) -> Any:
    """Solve a scenario, a `Model` or any continuous DCP problem, and check the answer.

    For a scenario this minimises the access point's energy: problem (13), or (15) if `split` is given.
    A CVXPY problem may be in any units. Its variables, dual values and `value` are filled in.

    Args:
        scenario: A `Scenario`, a `Model` or a `cvxpy.Problem`.
        split: For a scenario, the share computed locally: one number, one per user, "local", "half" or
            "full" (all offloaded). By default it is optimised.
        method: For a scenario, "dual", "conic", "subgradient", "alternating" or "ipopt". By default it is
            dual, or conic if a solver is given.
        solver: A CVXPY conic solver, by name or as an instance. Clarabel by default.
        tolerance: The gap and violation up to which the answer is called optimal.
        **options: The method's own. The conic method passes those that it does not know to its solver.

    Returns:
        A `Result`, or for a CVXPY problem a `Solution`. Infeasibility is a status, and not an error.

    Raises:
        InputError: If the input cannot be used.
    """
    if not isinstance(scenario, Scenario):
        return _solve_own(scenario, split, method, solver, tolerance, options)
    shares = read_split(split, scenario.users, scenario.names)
    tolerance = positive_number("tolerance", tolerance, below=1)
    name, solver = methods.choose(method, solver)
    if solver is not None:
        options["solver"] = solver
    answer = methods.prepare(name, scenario.users, shares is None, options)(
        scenario, shares, tolerance, **options
    )
    return answer if isinstance(answer, Result) else judge(scenario, shares, answer, name, tolerance)


def kind_of(subject: object, split: object = None) -> str:
    """scenario, model or problem. Whoever holds one of the last two has imported its class already."""
    if isinstance(subject, Scenario):
        return "scenario"
    for kind, module, name in (
        ("problem", "cvxpy", "Problem"),
        ("model", "cvxmec.variations.editing", "Model"),
    ):
        if isinstance(subject, getattr(sys.modules.get(module), name, ())):
            if split is not None:
                raise InputError(f"A split goes with a scenario, and this is a {name}. Leave the split out.")
            return kind
    raise InputError(
        f"{quoted(subject)} is not a Scenario, a Model or a CVXPY problem. "
        "Use Scenario(...) or load_scenario(...)."
    )


def _solve_own(
    subject: Any, split: Any, method: str | None, solver: Any, tolerance: float, options: dict[str, Any]
) -> Any:
    kind = kind_of(subject, split)
    if method not in (None, "conic"):
        raise InputError(
            f"The method {quoted(method)} is for the paper's own problem. A {kind} takes a conic solver."
        )
    if kind == "model":
        return subject.solve(solver, tolerance=tolerance, **options)
    from cvxmec.engine.problems import solve_problem
    from cvxmec.engine.solvers.caller import Caller

    return solve_problem(subject, Caller(solver, tolerance, **options), getattr(subject, "sizes", None))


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
        audited = audit.audit_of(scenario, attempt.allocation, split)
        energy, violation = audited.energy, audited.violation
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
            "objective": energy.total,
            **_raw_figures(scenario, split, attempt, audited, proved.lower_bound),
            "allocation": attempt.allocation,
            "multipliers": attempt.multipliers,
        }
    if (
        attempt.bound is not None
        and proved.objective is not None
        and attempt.bound > proved.objective * (1 + 1e-11)
    ):
        status = "inaccurate"
        message = (
            f"The engine's bound, {attempt.bound!r} J, is above the dual solver's energy. Please report this."
        )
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
        calls=attempt.calls,
        native_status=attempt.native_status,
        options=attempt.options,
        **found,
    )


def _raw_figures(
    scenario: Scenario, split: Array | None, attempt: Attempt, final: audit.Audit, bound: float | None
) -> dict[str, Any]:
    """How good the solver's first answer was. A method without a conic solver has only the one."""
    raw = attempt.raw_allocation if attempt.native_status else attempt.allocation
    if raw is None:
        return {}
    audited = final if raw is attempt.allocation else audit.audit_of(scenario, raw, split)
    gap = None if bound is None else audit.relative_gap(audited.energy.total, bound)
    return {"raw_gap": gap, "raw_violation": audited.violation}
