"""The costs of the model as CVXPY building blocks, in SI units or any other consistent ones.

They work entry by entry on numbers, lists, arrays and CVXPY expressions, which are broadcast together.
An argument that raises a cost may be convex, and one that lowers it may be concave.
Powers are stated with second-order cones, since ECOS has no power cone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxmec.base.errors import InputError, quoted
from cvxmec.base.values import real_array

Operand = Any  # a number, a list, an array or a CVXPY expression


class Term(NamedTuple):
    """A cost in epigraph form. Where it is minimised or bounded above, `value` equals the cost.

    Add `constraints` to the problem that uses `value`.
    """

    value: cp.Expression
    constraints: list[cp.Constraint]


def cpu_energy(cycles: Operand, capacitance: Operand, frequency: Operand) -> cp.Expression:
    """(3) and (7) E = cycles × k f², where either the cycles or the frequency is known."""
    cycles, k, f = _operands(cycles=cycles, capacitance=capacitance, frequency=frequency)
    if not (cycles.is_constant() or f.is_constant()):
        raise InputError("cycles × f² is not convex in both. Use timed_cpu_energy, with f = cycles / time.")
    if f.is_constant():
        return cp.multiply(cp.multiply(k, cp.square(f)), cycles)
    return cp.multiply(cp.multiply(cycles, k), cp.square(f if f.is_affine() or f.is_nonneg() else cp.pos(f)))


def cpu_power(capacitance: Operand, frequency: Operand) -> cp.Expression:
    """P = k f³, the heat of (8) and (9)."""
    k, f = _operands(capacitance=capacitance, frequency=frequency)
    return cp.multiply(k, cp.power(f, 3))


def timed_cpu_energy(cycles: Operand, capacitance: Operand, time: Operand) -> Term:
    """(7) at the frequency (34): E = k cycles³ / time², jointly convex in both.

    With y >= cycles²/time and u >= y²/cycles, two rotated second-order cones, E = k u.
    """
    cycles, k, time = _operands(cycles=cycles, capacitance=capacitance, time=time)
    shape = np.broadcast_shapes(cycles.shape, time.shape, (1,))
    (cycles, above), (time, below) = _at_least("cycles", cycles), _at_most("time", time)
    y, u = cp.Variable(shape), cp.Variable(shape)
    return Term(cp.multiply(k, u), [square_over(cycles, time, y), square_over(y, cycles, u), *above, *below])


def offload_energy(
    nats: Operand, time: Operand, bandwidth: Operand, noise_to_gain: Operand, shift: Operand = 0.0
) -> Term:
    """(4), (5) and (16) E = t (σ²/g) (e^z - 1) with z = x/(tw), jointly convex in x and t.

    With (x/w, t, u) in the exponential cone, E = (σ²/g) (u - t). If the nats x are known, or are a Model's
    `offloaded_nats`, the bandwidth w may be a variable too. `shift` does not change the cost: u then stands
    for u e^-shift, which helps plain CVXPY when it is near the optimal z. `cvxmec.solve` needs none.
    """
    x, t, w, N, z0 = _operands(
        nats=nats, time=time, bandwidth=bandwidth, noise_to_gain=noise_to_gain, shift=shift
    )
    if x.is_constant() or w.is_constant():
        load, above = _at_least(
            "nats / bandwidth", x / w if w.is_constant() else cp.multiply(x, cp.inv_pos(w))
        )
    elif (root := _square_root(x)) is not None:
        load, (w, above) = cp.Variable(np.broadcast_shapes(x.shape, w.shape, (1,))), _at_most("bandwidth", w)
        above.append(square_over(root, w, load))
    else:
        raise InputError(
            "nats / bandwidth is not convex in both. Fix one of them, or use a Model's offloaded_nats."
        )
    t, below = _at_most("time", t)
    u = gross = cp.Variable(np.broadcast_shapes(load.shape, t.shape, z0.shape))
    if z0.parameters() or np.any(z0.value):
        load, gross = load - cp.multiply(z0, t), cp.multiply(cp.exp(z0), u)
    cone = cp.ExpCone(_spread(load, u.shape), _spread(t, u.shape), u)
    return Term(cp.multiply(N, gross - t), [cone, *above, *below])


def cooling_power(
    heat: Operand, air_coefficient: Operand, air_capacity: Operand, chiller_coefficient: Operand
) -> Term:
    """(10) and (11) P_cool = ε₁P_a³ + ε₂P_c, with heat <= P_a + P_c, 0 <= P_a <= P_a max and P_c >= 0.

    The first constraint's multiplier is ρ, the slope of the curve.
    """
    return cooling_epigraph(heat, air_coefficient, air_capacity, chiller_coefficient)[0]


def cooling_epigraph(
    heat: Operand, air_coefficient: Operand, air_capacity: Operand, chiller_coefficient: Operand
) -> tuple[Term, cp.Variable, cp.Variable]:
    """`cooling_power`, with its P_a and P_c."""
    heat, ε1, most, ε2 = operands = _operands(
        heat=heat,
        air_coefficient=air_coefficient,
        air_capacity=air_capacity,
        chiller_coefficient=chiller_coefficient,
    )
    shape = np.broadcast_shapes(*(operand.shape for operand in operands))
    air, water = cp.Variable(shape, name="air"), cp.Variable(shape, name="water")
    constraints = [heat <= air + water, air >= 0, air <= most, water >= 0]
    return Term(cp.multiply(ε1, cp.power(air, 3)) + cp.multiply(ε2, water), constraints), air, water


def square_over(top: cp.Expression, bottom: cp.Expression, bound: cp.Expression) -> cp.Constraint:
    """top²/bottom <= bound, entry by entry: ‖(2 top, bottom - bound)‖ <= bottom + bound."""
    top, bottom, bound = (cp.vec(_spread(each, bound.shape), order="F") for each in (top, bottom, bound))
    return cp.SOC(bottom + bound, cp.vstack([2 * top, bottom - bound]), axis=0)


def _square_root(nats: cp.Expression) -> cp.Expression | None:
    """A Model has the root of its nats as a variable, in which (√x)²/w is convex. So do entries of them."""
    if hasattr(nats, "square_root"):
        return nats.square_root
    root = _square_root(nats.args[0]) if hasattr(nats, "key") else None
    return None if root is None else nats.copy([root])


def _operands(**given: Operand) -> list[cp.Expression]:
    operands = [_expression(name, value) for name, value in given.items()]
    try:
        np.broadcast_shapes(*(operand.shape for operand in operands))
    except ValueError:
        shapes = ", ".join(f"{name} is {o.shape}" for name, o in zip(given, operands, strict=True) if o.shape)
        raise InputError(f"The shapes do not agree: {shapes}.") from None
    return operands


def _expression(name: str, value: Operand) -> cp.Expression:
    if isinstance(value, cp.Expression):
        return value
    return _stacked(value) if _holds_expressions(value) else cp.Constant(real_array(name, value))


def _holds_expressions(value: Operand) -> bool:
    return isinstance(value, list | tuple) and any(
        isinstance(item, cp.Expression) or _holds_expressions(item) for item in value
    )


def _stacked(items: Sequence[Operand]) -> cp.Expression:
    rows = [_stacked(item) if isinstance(item, list | tuple) else item for item in items]
    return cp.vstack(rows) if any(getattr(row, "shape", ()) for row in rows) else cp.hstack(rows)


def _at_least(name: str, operand: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """An affine stand-in for a convex operand that raises the cost. Cones take nothing else."""
    if operand.is_affine():
        return operand, []
    if not operand.is_convex():
        raise InputError(f"{name} = {quoted(str(operand))} raises the cost, so it must be convex.")
    return (bound := cp.Variable(operand.shape)), [bound >= operand]


def _at_most(name: str, operand: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    if operand.is_affine():
        return operand, []
    if not operand.is_concave():
        raise InputError(f"{name} = {quoted(str(operand))} lowers the cost, so it must be concave.")
    return (bound := cp.Variable(operand.shape)), [bound <= operand]


def _spread(operand: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    return operand if operand.shape == shape else operand + np.zeros(shape)
