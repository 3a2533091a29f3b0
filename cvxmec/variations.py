"""Problem (15) as a CVXPY model in physical units, open to constraints and costs of one's own."""

from collections.abc import Mapping
from dataclasses import replace
from time import perf_counter
from types import MappingProxyType
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cvxmec.conic import reading, scaling, solvers
from cvxmec.conic.program import Program, coefficients, spread
from cvxmec.methods import prepare
from cvxmec.model.errors import InputError, one_of, positive_number, quoted
from cvxmec.model.keys import read_split
from cvxmec.model.result import Attempt, Result
from cvxmec.model.scenario import Scenario, check_scenario
from cvxmec.solving import TOLERANCE, judge

_UNCERTIFIED = "Not certified: the model has added constraints or costs, so the lower bound does not apply."


class Model:
    """The fixed-split problem, with SI units outside and automatic scaling inside.

    offload_time, server_frequency, wpt_power    expressions in s, Hz and W, one entry a user
    energy                                       expressions in J: total, wpt, compute, cooling
    constraints                                  by name; after `solve`, `dual_value` is in J per SI unit

    >>> model = Model(Scenario(task_size=3500), split=0.5)
    >>> model.add_constraint(model.wpt_power[0] <= 0.8905, name="cap")
    >>> model.solve().lower_bound is None
    True
    """

    def __init__(self, scenario: Scenario, split: Any, *, formulation: str = "scaled") -> None:
        s = self.scenario = check_scenario(scenario)
        shares = read_split(split, s.users)
        if shares is None:
            raise InputError(
                "A Model needs a fixed split, such as solve(scenario).allocation.local_fraction."
            )
        prepare("conic", s.users, free_split=False, options={})
        self._split, self._formulation = shares, one_of("formulation", formulation, scaling.FORMULATIONS)
        self._centre = centre = scaling.guess(s, shares)
        self._units = u = scaling.FORMULATIONS[formulation](s, shares, centre)
        self._program = p = Program(coefficients(s, shares, centre, u), s.users, centre.senders, joint=False)

        self.wpt_power = cp.multiply(u.power, p.power)
        self.offload_time = self.server_frequency = cp.Constant(np.zeros(s.users))
        if len(centre.senders):
            self.offload_time = spread(cp.multiply(u.time, p.time), centre.senders, s.users)
            self.server_frequency = spread(cp.multiply(u.frequency, p.frequency), centre.senders, s.users)
        parts = {name: u.objective * cost for name, cost in p.costs.items()}
        self.energy: Mapping[str, cp.Expression] = MappingProxyType({"total": sum(parts.values()), **parts})

        # Each constraint as the user sees it, the row that the solver sees, and that row's unit.
        self._rows: dict[str, tuple[cp.Constraint, cp.Constraint, Any]] = {}
        for name, row in p.rows.items():
            unit = reading.row_units(u)[name]
            self._rows[name] = _times(row, unit), row, unit
        self._costs: list[cp.Expression] = []

    @property
    def constraints(self) -> Mapping[str, cp.Constraint]:
        return MappingProxyType({name: shown for name, (shown, _, _) in self._rows.items()})

    @property
    def problem(self) -> cp.Problem:
        """The scaled program, as the solver gets it."""
        objective = sum(self._program.costs.values()) + sum(self._costs) / self._units.objective
        rows = [row for _, row, _ in self._rows.values()]
        return cp.Problem(cp.Minimize(objective), rows + self._program.cones)

    def add_constraint(self, constraint: cp.Constraint, name: str | None = None) -> None:
        """Add a convex constraint in SI units. An inequality or an equation is scaled by its sides' size."""
        if not isinstance(constraint, cp.Constraint) or not constraint.is_dcp():
            raise InputError(f"{quoted(constraint)} is not a disciplined-convex CVXPY constraint.")
        name = name or f"added_{len(self._rows) - len(self._program.rows)}"
        if name in self._rows:
            raise InputError(f"The model already has a constraint named {name!r}. Choose another name.")
        row, unit = constraint, None
        if isinstance(constraint, Equality | Inequality) and self._formulation == "scaled":
            unit = _typical_size(constraint)
            row = _times(constraint, 1 / unit)
        self._rows[name] = constraint, row, unit

    def add_cost(self, cost: cp.Expression) -> None:
        """Add a convex scalar cost in joules. It steers the answer, and is not counted in `Result.energy`."""
        if not isinstance(cost, cp.Expression) or not (cost.is_scalar() and cost.is_convex()):
            raise InputError(f"{quoted(cost)} is not a convex scalar CVXPY expression.")
        self._costs.append(cost)

    def solve(self, solver: str | None = None, *, tolerance: float = TOLERANCE, **options: Any) -> Result:
        """One call of the solver. Once anything has been added, the best status is `inaccurate`."""
        s, split, start = self.scenario, self._split, perf_counter()
        name, tolerance = solvers.solver_name(solver), positive_number("tolerance", tolerance, below=1)
        settings = solvers.settings(name, tolerance, scaled=self._formulation == "scaled")
        call = solvers.call(self.problem, name, settings, options)
        changed = bool(self._costs) or len(self._rows) > len(self._program.rows)
        attempt = Attempt(call.status, solver=name, iterations=call.iterations, note=call.error)
        if call.answered:
            found = reading.read(self._program, s, split, self._centre, self._units)
            # A repair knows nothing of what was added, and could break it.
            allocation = found.raw if changed else reading.repair(s, split, self._centre, found, tolerance)[0]
            attempt = replace(attempt, allocation=allocation, multipliers=found.multipliers)
            self._report_prices()
        attempt = replace(attempt, solver_time=call.seconds, build_time=perf_counter() - start - call.seconds)
        result = judge(s, split, attempt, "conic", tolerance)
        return self._uncertified(result) if changed and result.status != "infeasible" else result

    def _report_prices(self) -> None:
        for shown, row, unit in self._rows.values():
            if unit is not None:
                shown.save_dual_value(row.dual_value * self._units.objective / unit)

    def _uncertified(self, result: Result) -> Result:
        said = f"{result.solver} says {result.solver_status}"
        if result.violation is None:
            return replace(result, message=f"{_UNCERTIFIED} {said}, which is not proved.")
        added = list(self._rows.values())[len(self._program.rows) :]
        violation = max([result.violation, *(float(np.max(row.violation())) for _, row, _ in added)])
        return replace(
            result,
            status="inaccurate",
            message=f"{_UNCERTIFIED} {said}, and the violation is {violation:.1e}.",
            lower_bound=None,
            gap=None,
            violation=violation,
            raw_violation=violation,
        )


def _times(constraint: cp.Constraint, factor: Any) -> cp.Constraint:
    return type(constraint)(*(cp.multiply(factor, side) for side in constraint.args))


def _typical_size(constraint: cp.Constraint) -> Any:
    """The larger side with every variable at 1, which is where the scaling has put them."""
    variables = constraint.variables()
    kept = [variable.value for variable in variables]
    for variable in variables:
        variable.save_value(np.ones(variable.shape))
    size = np.maximum(*(np.abs(1.0 if side.value is None else side.value) for side in constraint.args))
    for variable, value in zip(variables, kept, strict=True):
        variable.save_value(value)
    return np.where((size > 0) & np.isfinite(size), size, 1.0)
