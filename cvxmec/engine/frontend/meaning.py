"""The problem as its user meant it. Every claim is about this one, and every point is judged by it."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxmec.base.arrays import EPSILON
from cvxmec.base.errors import InputError
from cvxmec.engine.frontend import atoms, internals, noise
from cvxmec.engine.frontend.internals import Atom, QuadForm, Quotient, Sum, dense, with_arguments

_CANCELLED = 4 * EPSILON  # of a sum's terms. What is left of 0.1 + 0.2 - 0.3 is under this.
_NEARLY_HERMITIAN = 1e-5  # as CVXPY has it, but for its absolute tolerance, which SI data fall under


class Computed:
    """An expression of Parameters as one Parameter, so that a problem holding it is compiled only once."""

    def __init__(self, expression: cp.Expression) -> None:
        self._expression = internals.for_evaluation(expression)
        kinds = {
            "complex": expression.is_complex,
            "nonneg": expression.is_nonneg,
            "nonpos": expression.is_nonpos,
        }
        self.parameter = cp.Parameter(
            expression.shape, **next(({kind: True} for kind in kinds if kinds[kind]()), {})
        )

    def refresh(self) -> None:
        value = dense(_constant_value(self._expression))
        self.parameter.save_value(noise.cleaned(value) if self.parameter.is_complex() else value)


class Meaning:
    """`problem` shares the original's variables.

    Its constraints keep their ids, and any new ones follow them.

    With `frozen`, Parameters count as constants, at their present values.
    """

    def __init__(self, original: cp.Problem, frozen: bool = False) -> None:
        self.computed: list[Computed] = []
        self.doubts: list[str] = []  # why the conic form will not be exact
        self.shapes_cones = False  # whether a Parameter does, so that each of its values needs compiling
        self.lifted = False  # whether an inner problem was made part of this one
        self._frozen, self._seen, self._added = frozen, dict[int, Any](), list[cp.Constraint]()
        objective = type(original.objective)(self._expression(original.objective.expr))
        constraints = [*map(self._constraint, original.constraints)]
        self.problem = cp.Problem(objective, constraints + self._added)

    def _constraint(self, constraint: cp.Constraint) -> cp.Constraint:
        self._note_exactness(constraint)
        if internals.exponent_parameters(constraint):
            self.shapes_cones = True
            if not np.all((constraint.alpha.value > 0) & (constraint.alpha.value < 1)):
                raise InputError("The exponent of a power cone must lie between 0 and 1.")
        return with_arguments(constraint, [*map(self._expression, constraint.args)])

    def _expression(self, expression: cp.Expression) -> cp.Expression:
        if id(expression) not in self._seen:
            stays_open = internals.varies(expression) or isinstance(expression, internals.Wrap)
            meant = self._open(expression) if stays_open else self._folded(self._exact(expression))
            self._seen[id(expression)] = expression, meant  # the first keeps its id from being reused
        return self._seen[id(expression)][1]

    def _exact(self, data: cp.Expression) -> cp.Expression:
        if isinstance(data, cp.Constant) and (fit := atoms.fit_of(data)):
            self.doubts.append(f"CVXPY's {fit} is only a fit to that function")
        return atoms.as_typed(data, [*map(self._exact, data.args)]) if isinstance(data, Atom) else data

    def _folded(self, data: cp.Expression) -> cp.Expression:
        if self._frozen or not data.parameters():
            value = _constant_value(data)
            if data.parameters() and not data.is_complex() and (data.is_nonneg() or data.is_nonpos()):
                value = value if sp.issparse(value) else value * ((value > 0) == data.is_nonneg())
            if isinstance(data, cp.Constant) and data.ndim != 2 and not data.is_complex():
                return data
            value = noise.cleaned(value)
            return internals.exact_constant(value, noise.is_hermitian(value, _NEARLY_HERMITIAN))
        if isinstance(data, cp.Parameter) and not data.is_complex() and data.sparse_idx is None:
            return data
        self.computed.append(computed := Computed(data))
        declared = data.ndim == 2 and data.is_hermitian() and not data.constants()
        return internals.as_hermitian(computed.parameter) if declared else computed.parameter

    def _open(self, expression: cp.Expression) -> cp.Expression:
        if isinstance(expression, cp.Variable):
            is_sparse = expression.sparse_idx is not None or expression.attributes["diag"]
            return internals.DenseView(expression) if is_sparse else expression
        if (inner := internals.inner_problem(expression)) is not None:
            return self._lift(expression, *inner)
        self._note_exactness(expression)
        if isinstance(expression, cp.perspective):
            return self._perspective(expression)
        if isinstance(expression, QuadForm):
            return self._quadratic(*expression.args)
        if isinstance(expression, Quotient) and expression.args[1].parameters():
            top, bottom = expression.args
            if not (bottom.is_complex() or bottom.variables()):
                return cp.multiply(self._expression(1 / bottom), self._expression(top))
        return atoms.as_typed(expression, [*map(self._expression, expression.args)])

    def _lift(self, outer: cp.Expression, value: cp.Expression, limits: list[cp.Constraint]) -> cp.Expression:
        """An inner problem's variables and constraints join the problem, and its objective stands for it."""
        self.lifted = True
        if (given := internals.support_set(outer)) is not None:  # CVXPY has compiled that set already
            meant = Meaning(cp.Problem(cp.Minimize(0), given))
            self.doubts += meant.doubts
            if any(map(internals.rounds_an_exponent, given)):
                self.doubts.append("CVXPY rounds an exponent in the set of a suppfunc")
        self._added += [self._constraint(limit) for limit in limits]
        return self._expression(value)

    def _perspective(self, atom: cp.perspective) -> cp.Expression:
        self.shapes_cones |= bool(atom.f.parameters())
        if not atom.f.variables():
            return cp.multiply(self._expression(atom.f), cp.reshape(atom.args[0], atom.shape, order="F"))
        at_zero = None if atom.f_recession is None else self._expression(cp.Expression.cast(atom.f_recession))
        return atoms.Perspective(self._expression(atom.f), atom.args[0], at_zero)

    def _quadratic(self, x: cp.Expression, matrix: cp.Expression) -> cp.Expression:
        """The diagonal tells the sign, and factoring checks it.

        CVXPY's own test is slow, and blind to tiny data.
        """
        x = self._expression(x)
        if not matrix.is_constant() or (matrix.parameters() and not self._frozen):
            self.shapes_cones = True
            return QuadForm(x, matrix)
        value = self._folded(self._exact(matrix)).value
        form = QuadForm(x, internals.as_definite(value, negative=value.diagonal().real.sum() < 0))
        form.assumed = isinstance(matrix, internals.Wrap)
        return form

    def _note_exactness(self, part: Any) -> None:
        if not atoms.is_exact(part):
            self.doubts.append(f"the conic form of {type(part).__name__} is not known to be exact here")


def _constant_value(data: cp.Expression) -> Any:
    """A sum that cancels to within its rounding is 0."""
    if not isinstance(data, Atom) or not data.size:
        return internals.raw_value(data)
    values = [*map(_constant_value, data.args)]
    value = data.numeric(values)
    if isinstance(data, Sum) and not any(map(sp.issparse, values)):
        return np.where(
            np.abs(value) < _CANCELLED * sum(map(np.abs, values)), np.where(np.isinf(value), value, 0), value
        )
    return value
