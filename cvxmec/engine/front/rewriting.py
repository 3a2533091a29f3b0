"""The same problem, put so that CVXPY's conic form of it loses nothing to extreme units."""

from typing import Any

import cvxpy as cp
import numpy as np

from cvxmec.engine.front.internals import (
    Atom,
    Computed,
    GeoMean,
    Pnorm,
    Power,
    QuadForm,
    Quotient,
    Sum,
    dense,
    exact_constant,
    with_arguments,
)

_SMALL_NORM = 10


class Rewriting:
    """`problem` shares the original's variables, and its constraints keep their ids."""

    def __init__(self, original: cp.Problem) -> None:
        self._added: list[cp.Constraint] = []
        self._seen: dict[int, Any] = {}
        self._norms: dict[int, tuple[int, ...]] = {}
        objective = type(original.objective)(self._expression(original.objective.expr))
        constraints = [self._constraint(constraint) for constraint in original.constraints]
        idle = cp.Variable()  # so that there is always a variable and an inequality
        trivial = not original.variables() or all(isinstance(c, cp.constraints.Equality) for c in constraints)
        self.problem = cp.Problem(objective, constraints + self._added + [cp.abs(idle) <= 1] * trivial)

    def invert(self, duals: dict[int, Any]) -> dict[int, Any]:
        """A norm's bound has the multiplier of its cone's first row."""
        for id_, shape in self._norms.items():
            if id_ in duals:
                first = np.reshape(duals[id_], (int(np.prod(shape)), -1))[:, 0]
                duals[id_] = first.reshape(shape) if shape else first.item()
        return duals

    def _constraint(self, constraint: cp.Constraint) -> cp.Constraint:
        sides = [self._expression(side) for side in constraint.args]
        if isinstance(constraint, cp.constraints.Inequality) and _is_bounded_norm(*sides):
            # As a cone, ‖(2r, p - q)‖ <= p + q can be recognised. CVXPY would put a variable between them.
            norm, bound = sides
            self._norms[constraint.id] = constraint.shape
            inside = cp.vec(norm.args[0], order="F") if norm.axis is None else norm.args[0]
            return cp.SOC(cp.vec(bound, order="F"), inside, norm.axis or 0, constr_id=constraint.id)
        return with_arguments(constraint, sides)

    def _expression(self, expression: cp.Expression) -> cp.Expression:
        if expression.is_complex() and not (expression.variables() or expression.parameters()):
            return exact_constant(expression.value)
        if not isinstance(expression, Atom):
            return expression
        if id(expression) not in self._seen:
            self._seen[id(expression)] = self._atom(expression)
        return self._seen[id(expression)]

    def _atom(self, atom: Atom) -> cp.Expression:
        if not (atom.variables() or atom.is_complex()):
            return Computed(atom) if atom.parameters() else cp.Constant(atom.value)
        if isinstance(atom, QuadForm):
            return _balanced_form(self._expression(atom.args[0]), atom.args[1])
        if isinstance(atom, Quotient) and atom.args[1].parameters() and not atom.args[1].is_complex():
            return cp.multiply(Computed(1 / atom.args[1]), self._expression(atom.args[0]))
        arguments = [self._expression(argument) for argument in atom.args]
        if _adds_to_its_argument(atom):
            arguments[0] = self._own_variable(arguments[0])
        return with_arguments(atom, arguments)

    def _own_variable(self, argument: cp.Expression) -> cp.Variable:
        own = cp.Variable(argument.shape)
        if argument.is_affine():
            self._added.append(own == argument)
        else:
            self._added.append(own >= argument if argument.is_convex() else own <= argument)
        return own


def _adds_to_its_argument(atom: Atom) -> bool:
    """CVXPY states sqrt(x + 1e-20) with the rows x + 1e-20 ± 1, in which the constant is lost."""
    if isinstance(atom, GeoMean):
        return not isinstance(atom.args[0], cp.Variable)
    return isinstance(atom, Power) and atom.p.value not in (-1, 0, 1, 2) and Sum in atom.args[0].atoms()


def _is_bounded_norm(left: cp.Expression, right: cp.Expression) -> bool:
    if not (isinstance(left, Pnorm) and left.p == 2 and left.shape == right.shape and left.ndim <= 1):
        return False
    inside = left.args[0]
    small = inside.size <= _SMALL_NORM * left.size and inside.ndim <= 2 and left.axis in (None, 0, 1)
    return small and inside.is_affine() and right.is_affine() and not inside.is_complex()


def _balanced_form(x: cp.Expression, matrix: cp.Expression) -> cp.Expression:
    """xᵀPx with a unit diagonal. CVXPY drops small eigenvalues, and cannot see the sign of a tiny P."""
    if matrix.parameters() or not matrix.is_constant():
        return QuadForm(x, matrix)
    P = dense(matrix.value)
    root = np.sqrt(np.abs(np.diag(P)))
    root[root == 0] = root.max() or 1.0
    P = P / np.outer(root, root)
    return QuadForm(cp.multiply(root.reshape(x.shape), x), exact_constant((P + P.conj().T) / 2))
