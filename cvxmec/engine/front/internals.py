"""All that we need of CVXPY beyond its documented interface."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine import add_expr, affine_atom, binary_operators
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.atom import Atom as Atom
from cvxpy.atoms.elementwise.power import Power as Power
from cvxpy.atoms.geo_mean import GeoMean as GeoMean
from cvxpy.atoms.pnorm import Pnorm as Pnorm
from cvxpy.atoms.quad_form import QuadForm as QuadForm
from cvxpy.lin_ops.lin_utils import ID_COUNTER
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver as ConicSolver

from cvxmec.base.arrays import Array
from cvxmec.engine.data.sparse import Matrix, from_scipy, selection, times, transposed

AffineAtom, Sum = affine_atom.AffAtom, add_expr.AddExpression
Product, Quotient = binary_operators.MulExpression, binary_operators.DivExpression
ById = dict[int, Any]  # values by the id of a variable or a constraint
CONIC_SOLVERS = defines.SOLVER_MAP_CONIC
_BROADCASTING = (cp.multiply, Quotient, cp.constraints.Inequality, cp.constraints.Equality)
_RESULTS = ("_value", "_status", "_solution", "_solver_stats")


class _ConicForm(CLARABEL):
    """A solver in name only. CVXPY gives it Clarabel's data, with a linear objective and small cones."""

    SUPPORTED_CONSTRAINTS: ClassVar = [c for c in CLARABEL.SUPPORTED_CONSTRAINTS if c is not cp.PowConeND]

    def name(self) -> str:
        return "CVXMEC_CONIC_FORM"

    def supports_quad_obj(self) -> bool:
        return False


CONIC_FORM = _ConicForm()


class Computed(cp.Parameter):
    """An expression of parameters as one parameter, so that a problem holding it is compiled only once."""

    def __init__(self, expression: cp.Expression) -> None:
        self.expression = for_evaluation(expression)
        sign = "nonneg" if expression.is_nonneg() else "nonpos" if expression.is_nonpos() else None
        super().__init__(expression.shape, **{sign: True} if sign else {})

    @property
    def value(self) -> Any:
        return value_of(self.expression)


def exact_constant(value: Any) -> cp.Constant:
    """CVXPY takes a complex constant for imaginary, and drops its real part, if that is under 1e-5."""
    constant = cp.Constant(value)
    constant.is_imag()
    constant._imag = bool(constant._imag and abs(value.real).max() == 0)
    return constant


def dense(value: Any) -> Any:
    return value.toarray() if hasattr(value, "toarray") else value


def value_of(expression: cp.Expression) -> Any:
    """Its dense value, without first asking whether its Parameters have theirs."""
    return dense(expression._value_impl())


def substituted(part: Any, replacements: dict[int, cp.Expression]) -> Any:
    """An expression, constraint or objective, with the expressions of these Python ids replaced."""
    if id(part) in replacements:
        return replacements[id(part)]
    return with_arguments(part, [substituted(argument, replacements) for argument in part.args])


def for_evaluation(part: Any) -> Any:
    """A twin of an expression or constraint, good for its value alone, which it finds sooner.

    Spreading a number over a vector takes CVXPY longer than the arithmetic, and NumPy would do it unasked.
    """
    if not isinstance(part, Atom | cp.Constraint):
        return part
    twin, arguments = object.__new__(type(part)), [*map(for_evaluation, part.args)]
    spread = [isinstance(argument, Promote) and argument.args[0].shape == () for argument in arguments]
    if type(part) in _BROADCASTING and not all(spread):
        arguments = [each.args[0] if flag else each for each, flag in zip(arguments, spread, strict=True)]
    vars(twin).update(vars(part), args=arguments)
    return twin


def with_arguments(part: Any, arguments: list[cp.Expression]) -> Any:
    same = all(new is old for new, old in zip(arguments, part.args, strict=True))
    return part if same else part.copy(arguments)


def reserve_ids(highest: int) -> None:
    """CVXPY tells variables apart by a counter, which starts again in the process that unpickles them."""
    ID_COUNTER.count = max(ID_COUNTER.count, highest + 1)


def snapshot(parts: list[Any]) -> Callable[[], None]:
    """A function that gives these problems or variables their present values again."""
    kept = [{name: vars(part)[name] for name in _RESULTS if name in vars(part)} for part in parts]

    def restore() -> None:
        for part, values in zip(parts, kept, strict=True):
            vars(part).update(values)

    return restore


class Template:
    """A problem's conic data, Ax + b in K and cᵀx + d, as a linear map of its Parameters' values.

    CVXPY keeps the same map, but takes longer to apply it than a solver takes for a small problem.
    """

    def __init__(self, problem: cp.Problem, afresh: bool) -> None:
        data, self._chain, self._inverse = problem.get_problem_data(
            CONIC_FORM, ignore_dpp=afresh, solver_opts={}
        )
        self._problem, self.dims, program = problem, data["dims"], data["param_prob"]
        self._parameters = [(p, _span(program.param_id_to_col[p.id], p)) for p in program.parameters]
        # Of the variables whose entries are columns as they stand, by id.
        self.columns: dict[int, slice] = {}
        renamed = self._chain.compose_var_id_map()
        for v in problem.variables():
            start = program.var_id_to_col.get(renamed.get(v.id, [v.id])[0])
            if not (start is None or v.is_complex() or v._has_dim_reducing_attr):
                self.columns[v.id] = _span(start, v)
        rows, starts, (m, width) = program.reduced_A.problem_data_index
        columns, in_A = np.arange(width).repeat(np.diff(starts)), starts[-2]
        order = np.argsort(rows[:in_A], kind="stable")
        self.pattern = Matrix(rows[order].astype(int), columns[order], np.empty(0), int(m), int(width - 1))
        entries = sp.csr_array(program.reduced_A.reduced_mat)
        of_b = transposed(selection(rows[in_A:].astype(int), int(m))).to_scipy() @ entries[in_A:]
        self._map = from_scipy(sp.vstack([program.q, entries[order], of_b]))

    def filled(self) -> tuple[Array, float, Matrix, Array]:
        """c, d, A and b at the Parameters' present values."""
        A, values = self.pattern, np.empty(self._map.width)
        values.fill(1.0)  # the last one multiplies the constants
        for reduction in self._chain.reductions if self._parameters else ():
            reduction.update_parameters(self._problem)
        for parameter, span in self._parameters:
            values[span] = np.asarray(dense(parameter.value)).ravel("F")
        data, n = times(self._map, values), A.width
        end = n + 1 + len(A.rows)
        return data[:n], float(data[n]), A.with_values(data[n + 1 : end]), data[end:]

    def invert(self, x: Array, y: Array | None = None) -> Any:
        """Conic vectors as CVXPY's `primal_vars` and `dual_vars`."""
        raw = SimpleNamespace(status="Solved", x=x, z=y, obj_val=np.nan, solve_time=0.0, iterations=0)
        return self._chain.invert(raw, self._inverse)


def _span(start: int, leaf: Any) -> slice:
    return slice(start, start + leaf.size)


def fill(problem: cp.Problem, status: str | None, value: float | None, primal: ById, dual: ById) -> None:
    """`Problem.unpack`, without evaluating the objective again. Whatever is not given is forgotten."""
    for variable in problem.variables():
        variable.save_value(primal.get(variable.id))
    for constraint in problem.constraints:
        if constraint.id in dual:
            constraint.save_dual_value(dual[constraint.id])
        else:
            for variable in constraint.dual_variables:
                variable.save_value(None)
    problem._status, problem._value, problem._solver_stats = status, value, None
    problem._solution = None if value is None else Solution(status, value, primal, dual, {})


def clear(problem: cp.Problem, status: str | None = None) -> None:
    fill(problem, status, None, {}, {})


def record(problem: cp.Problem, solver: str, seconds: float, iterations: int) -> None:
    problem._solver_stats = SolverStats(solver, solve_time=seconds, num_iters=iterations)
