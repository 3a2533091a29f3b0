"""The costs of the model as CVXPY building blocks.

They work in any consistent units. Solvers need units in which the variables are near 1: see `scaling`.
Powers are stated with second-order cones, since ECOS has no power cone.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

Operand = Any  # a number, an array or a CVXPY expression


class Term(NamedTuple):
    """A cost in epigraph form. Where it is minimised or bounded above, `value` equals the cost.

    Add `constraints` to the problem that uses `value`.
    """

    value: cp.Expression
    constraints: list[cp.Constraint]


def cpu_energy(cycles: Operand, capacitance: Operand, frequency: Operand) -> cp.Expression:
    """(3) and (7) E = cycles × k f², for a known number of cycles. A second-order cone."""
    return cp.multiply(cycles * capacitance, cp.square(frequency))


def cpu_power(capacitance: Operand, frequency: Operand) -> cp.Expression:
    """P = k f³, the heat of (8) and (9). Two second-order cones."""
    return cp.multiply(capacitance, cp.power(frequency, 3))


def timed_cpu_energy(cycles: Operand, capacitance: Operand, time: Operand) -> Term:
    """(7) at the frequency (34): E = k cycles³ / time², jointly convex in both.

    With y >= cycles²/time and u >= y²/cycles, two rotated second-order cones, E = k u.
    """
    shape = np.broadcast_shapes(_shape(cycles), _shape(time), (1,))
    y, u = cp.Variable(shape), cp.Variable(shape)
    return Term(cp.multiply(capacitance, u), [square_over(cycles, time, y), square_over(y, cycles, u)])


def offload_energy(
    nats: Operand, time: Operand, bandwidth: Operand, noise_to_gain: Operand, shift: Operand = 0.0
) -> Term:
    """(4), (5) and (16) E = t (σ²/g) (e^z - 1) with z = x/(tw), jointly convex in x and t.

    With (x/w - z₀t, t, u) in the exponential cone, E = (σ²/g) (e^z₀ u - t). Any `shift` z₀ gives the same
    cost, and one near the optimal z keeps u near t.
    """
    bound = shifted_perspective(nats / bandwidth, time, shift)
    return Term(cp.multiply(noise_to_gain, cp.multiply(np.exp(shift), bound.value) - time), bound.constraints)


def cooling_power(
    heat: Operand, air_coefficient: float, air_capacity: float, chiller_coefficient: float
) -> Term:
    """(10) and (11) P_cool = ε₁P_a³ + ε₂P_c, with heat <= P_a + P_c, 0 <= P_a <= P_a max and P_c >= 0.

    `heat` may be any convex expression. The first constraint's multiplier is ρ, the slope of the curve.
    """
    return cooling_epigraph(heat, air_coefficient, air_capacity, chiller_coefficient)[0]


def cooling_epigraph(
    heat: Operand, air_cost: Operand, air_limit: Operand, water_cost: Operand, air_unit: Operand = 1.0
) -> tuple[Term, cp.Variable]:
    """`cooling_power` and its P_a, which may be measured in a unit of its own."""
    air, water = cp.Variable(name="air"), cp.Variable(name="water")
    constraints = [heat <= air_unit * air + water, air >= 0, air <= air_limit, water >= 0]
    return Term(air_cost * cp.power(air, 3) + water_cost * water, constraints), air


def shifted_perspective(load: Operand, time: Operand, shift: Operand) -> Term:
    """u >= t exp(load/t - shift)."""
    shape = np.broadcast_shapes(_shape(load), _shape(time), _shape(shift))
    u = cp.Variable(shape)
    exponent = load - cp.multiply(shift, time)
    return Term(u, [cp.ExpCone(exponent, _spread(time, shape), u)])


def square_over(top: Operand, bottom: Operand, bound: cp.Expression) -> cp.Constraint:
    """top²/bottom <= bound, element by element: ‖(2 top, bottom - bound)‖ <= bottom + bound."""
    return cp.SOC(bottom + bound, cp.vstack([2 * _spread(top, bound.shape), bottom - bound]), axis=0)


def _shape(operand: Operand) -> tuple[int, ...]:
    return operand.shape if isinstance(operand, cp.Expression) else np.shape(operand)


def _spread(operand: Operand, shape: tuple[int, ...]) -> Operand:
    return operand if _shape(operand) == shape else operand + np.zeros(shape)
