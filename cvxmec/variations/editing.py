"""`Model`: the paper's problem as CVXPY expressions in SI units, for its user to change."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np

from cvxmec.base import display
from cvxmec.base.answers import TOLERANCE
from cvxmec.base.errors import InputError, one_of, quoted
from cvxmec.conic.guess import guess
from cvxmec.conic.hints import sizes_at
from cvxmec.conic.statement import Statement
from cvxmec.conic.symbols import Symbols
from cvxmec.engine.front import internals, validation
from cvxmec.engine.problems import SelfScalingProblem
from cvxmec.engine.solvers.caller import FORMULATIONS
from cvxmec.methods.table import prepare
from cvxmec.model.allocation import local_frequency, overloads_a_user
from cvxmec.model.keys import read_split
from cvxmec.model.result import Result
from cvxmec.model.scenario import Scenario, check_scenario

Constraints: TypeAlias = cp.Constraint | Iterable[cp.Constraint]
DEFINITIONS = "definitions"  # the name for the constraints that only give variables their meaning
_EQUATIONS = {
    "objective": "φT ΣP_b + ΣE_comp + E_cool",
    "energy": "E_loc + E_off <= φT θH P_b",
    "latency": "T_off + T_exe <= (1-φ)T",
    "server_frequency": "Σf_s <= f_s max",
    "wpt_power": "ΣP_b <= P_b max",
    "user_frequency": "f_u <= f_u max",
    "cooling": "δ Σf_s³ <= P_a + P_c",
}


class Model(display.Shown):
    """The paper's problem, to be changed: (15) if `split` is given, and otherwise (13).

    The attributes below are CVXPY expressions in SI units, with one entry per user unless they are totals.
    A cost is convex, so it can be bounded above or minimised, and CVXPY refuses any other use.

    Attributes:
        offload_time: T_off, in s.
        server_frequency: f_s, in Hz.
        wpt_power: P_b, in W.
        offloaded_nats: x = (1-a)R. It is a constant if the split is fixed, as is the next.
        local_fraction: a, the share that is computed locally.
        execution_time: (6) T_exe = xB/f_s, in s.
        radio_energy: (16) E_off, in J.
        local_energy: (3) E_loc, in J.
        harvested_energy: (1) E_h, in J.
        heat: δ Σf_s³, the server's total, in W.
        energy: The access point's totals in J, under `total`, `wpt`, `compute` and `cooling`.

    Examples:
        >>> model = Model(Scenario(task_size=3500), split=0.5)
        >>> model.add_constraint(model.wpt_power[0] <= 0.8905, name="cap")
        >>> model.solve().status
        'optimal'
    """

    def __init__(self, scenario: Scenario, split: Any = None, *, formulation: str = "scaled") -> None:
        s = self.scenario = check_scenario(scenario)
        a = self._split = read_split(split, s.users, s.names)
        prepare("conic", s.users, a is None, options={})
        self._formulation = one_of("formulation", formulation, FORMULATIONS)
        senders = np.flatnonzero(s.task_size * (1 if a is None else 1 - a) > 0)
        self._centre = guess(s, a, senders)
        self._statement = p = Statement(
            Symbols.of(s, a, senders), senders, free_split=a is None, editable=True
        )

        nothing = cp.Constant(np.zeros(s.users))
        self.wpt_power, self.harvested_energy, self.local_energy, self.heat = p.P, p.E_h, p.E_loc, p.heat
        self.offload_time = self.server_frequency = self.execution_time = self.radio_energy = nothing
        self.offloaded_nats = nothing if a is None else cp.Constant((1 - a) * s.task_size)
        self.local_fraction = cp.Constant(np.ones(s.users) if a is None else a)
        # An epigraph's variable is affine, and could be bounded below to no effect. As pos(...) it is convex.
        compute = cp.pos(p.E_comp) if p.free_split else p.E_comp
        if len(senders):
            self.offload_time, self.server_frequency = p.per_user(p.t), p.per_user(p.f)
            self.execution_time = p.per_user(cp.pos(p.τ) if p.free_split else p.τ)
            self.radio_energy = cp.pos(p.E_off)
        if p.free_split:
            self.offloaded_nats = p.per_user(p.x)
            self.local_fraction = 1 - p.per_user(p.x / p.d.R)
        self._energy = {
            "total": p.E_wpt + compute + p.E_cool,
            "wpt": p.E_wpt,
            "compute": compute,
            "cooling": p.E_cool,
        }

        self._groups = {name: [constraint] for name, constraint in p.constraints.items()}
        if a is not None and overloads_a_user(s, a):
            self._groups["user_frequency"] = [cp.Constant(local_frequency(s, a)) <= s.user_max_frequency]
        self._papers = dict(self._groups)
        self._objective = self._papers_objective = cp.Minimize(p.energy)
        self._problem: SelfScalingProblem | None = None

    @property
    def energy(self) -> Mapping[str, cp.Expression]:
        return MappingProxyType(self._energy)

    @property
    def constraints(self) -> Mapping[str, cp.Constraint]:
        """By name. After `solve`, each `dual_value` is in the objective's unit per SI unit."""
        named = {
            f"{name}[{index}]" if index else name: constraint
            for name, group in self._groups.items()
            for index, constraint in enumerate(group)
        }
        return MappingProxyType(named)

    @property
    def objective(self) -> cp.Minimize | cp.Maximize:
        """What is optimised. At first it is the total energy."""
        return self._objective

    @property
    def problem(self) -> cp.Problem:
        """A fixed-split model as a CVXPY problem in SI units. Its own `solve` scales it."""
        if self._statement.free_split:
            raise InputError(
                "With a free split the model is not one convex problem. Use its solve(), or fix a split."
            )
        if self._problem is None:
            self._problem = self._stated()
            self._problem.sizes = sizes_at(self._statement, self.scenario, self._split, self._centre)
            self._problem.formulation = self._formulation
        return self._problem

    def add_constraint(self, constraint: Constraints, name: str | None = None) -> None:
        """Add a convex constraint in SI units, or a list of them. A list's first takes the name."""
        added = len(self._groups.keys() - self._papers.keys())
        name = name or next(n for i in range(added, 2 * added + 1) if (n := f"added_{i}") not in self._groups)
        if name in self.constraints or name == DEFINITIONS:
            raise InputError(
                f"The model already has a constraint named {name!r}. "
                "Choose another name, or use replace_constraint."
            )
        self._groups[name], self._problem = _convex(constraint), None

    def remove_constraint(self, name: str) -> None:
        """Remove one of the paper's constraints, or what was added under this name."""
        del self._groups[one_of("constraint", name, self._groups)]
        self._problem = None

    def replace_constraint(self, name: str, constraint: Constraints) -> None:
        """Put a constraint, or a list of them, in the place of the named one."""
        self._groups[one_of("constraint", name, self._groups)], self._problem = _convex(constraint), None

    def add_cost(self, cost: cp.Expression) -> None:
        """Add a convex scalar cost in joules. It counts in `Result.objective`, and not in `Result.energy`."""
        if not isinstance(cost, cp.Expression) or not (cost.is_scalar() and cost.is_convex()):
            raise InputError(f"{_short(cost)} is not a convex scalar CVXPY expression.")
        sense = type(self._objective)
        self._objective, self._problem = (
            sense(self._objective.expr + (cost if sense is cp.Minimize else -cost)),
            None,
        )

    def set_objective(self, objective: cp.Expression | cp.Minimize | cp.Maximize) -> None:
        """Replace the objective, and any added costs. A bare expression is minimised."""
        if isinstance(objective, cp.Expression) and objective.is_scalar():
            objective = cp.Minimize(objective)
        if not isinstance(objective, cp.Minimize | cp.Maximize) or not objective.is_dcp():
            raise InputError(
                f"{_short(objective)} must be a convex scalar to minimise, or cp.Maximize of a concave one."
            )
        self._objective, self._problem = objective, None

    def solve(self, solver: Any = None, *, tolerance: float = TOLERANCE, **options: Any) -> Result:
        """Solve and prove. `options` are those of the conic method, such as `time_limit`.

        A changed model with a free split is not convex. Its answer is `optimal` only if it meets a proved
        bound, and is otherwise `inaccurate`: a local optimum, with the proved gap.
        """
        from cvxmec.variations.solving import solve_model

        return solve_model(self, solver, tolerance, {"formulation": self._formulation} | options)

    def _keeps(self, name: str) -> bool:
        """Whether this constraint of the paper is still there."""
        return self._groups.get(name) is self._papers[name]

    @property
    def _is_restriction(self) -> bool:
        """Whether constraints were added, if any, and nothing else was changed."""
        return self._objective is self._papers_objective and all(map(self._keeps, self._papers))

    def _stated(self, more: Iterable[cp.Constraint] = (), objective: Any = None) -> SelfScalingProblem:
        named, others = self.constraints, [*self._statement.definitions, *more]
        problem = SelfScalingProblem(objective or self._objective, [*named.values(), *others])
        problem.names = [*named, *[DEFINITIONS] * len(others)]
        return problem

    def _table(self) -> display.Table:
        goal = self._objective
        text = _EQUATIONS["objective"] if goal is self._papers_objective else self._in_symbols(goal.expr)
        rows = [["minimise" if isinstance(goal, cp.Minimize) else "maximise", text]]
        for name, constraint in self.constraints.items():
            papers = name in self._papers and self._keeps(name)
            rows.append([name, _EQUATIONS[name] if papers else self._in_symbols(constraint)])
        kind = "a free split" if self._split is None else "a fixed split"
        return display.Table(f"Model of {display.counted(self.scenario.users, 'user')}, with {kind}", rows)

    def _in_symbols(self, part: Any) -> str:
        """CVXPY's text, with the model's own expressions under their names."""
        names = {"E_off": self.radio_energy, "E_loc": self.local_energy, "E_h": self.harvested_energy}
        names |= {"T_exe": self.execution_time, "T_off": self.offload_time, "f_s": self.server_frequency}
        names |= {"a": self.local_fraction, "heat": self.heat, "E_total": self._papers_objective.expr}
        names |= {f"E_{name}": expression for name, expression in self._energy.items()}
        symbols = {id(e): cp.Variable(e.shape, name=name) for name, e in names.items() if e.variables()}
        return validation.shown(internals.substituted(part, symbols), 200)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_problem": None, "_next_id": cp.Variable().id}

    def __setstate__(self, state: dict[str, Any]) -> None:
        internals.reserve_ids(state.pop("_next_id"))
        vars(self).update(state)


def _convex(given: Constraints) -> list[cp.Constraint]:
    constraints = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint) or not constraint.is_dcp():
            raise InputError(f"{_short(constraint)} is not a disciplined-convex CVXPY constraint.")
    return constraints


def _short(part: Any) -> str:
    return validation.shown(part) if hasattr(part, "is_dcp") else quoted(part)
