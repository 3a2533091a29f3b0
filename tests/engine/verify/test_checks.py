"""Each check that a claim rests on, with a case that it alone refuses."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hard_models import least
from pytest import approx

from cvxmec import solve
from cvxmec.base.answers import relative_gap
from cvxmec.engine import Verifier
from cvxmec.engine.cones.form import Dimensions, Form, Layout
from cvxmec.engine.cones.sparse import from_scipy
from cvxmec.engine.refine import repair
from cvxmec.engine.verify import duality, point, zero
from cvxmec.engine.verify.zero import Resolution


def form_of(c, A, b, equations=0, **cones):
    curved = {"second_order": [], "semidefinite": [], "exponential": 0, "power": []} | cones
    dimensions = Dimensions(equations, 0 if cones else len(b) - equations, **curved)
    layout = Layout(dimensions, np.full(len(dimensions.second_order), -1))
    return Form(np.array(c, float), 0.0, from_scipy(np.array(A, float)), np.array(b, float), layout)


def at(*values):
    return np.array(values, float)


def test_a_ray_must_keep_the_equations_stay_in_the_cones_and_improve():
    form = form_of([-1, 0, 0], [[1, -1, 0], [0, 0, 1]], [5, 5], equations=1)
    assert duality.improving_ray(form, at(1, 1, 0))
    for ray in (at(1, 0.999999, 0), at(1, 1, -1e-9), at(-1, -1, 0), at(0, 0, 1)):
        assert not duality.improving_ray(form, ray)
    assert not duality.improving_ray(replace(form, c=at(1, -1 - 1e-15, 0)), at(1, 1, 0))


@pytest.mark.parametrize(
    ("cones", "boundary", "outwards"),
    [
        ({"power": [0.25]}, at(16, 1, 2), at(0, 0, 1)),
        ({"power": [0.5]}, at(4, 1, -2), at(0, 0, -1)),
        ({"exponential": 1}, at(1, 1, np.e), at(1, 0, 0)),
        ({"semidefinite": [2]}, at(4, 2 * 2**0.5, 1), at(0, 1, 0)),
    ],
)
def test_a_point_may_be_outside_a_cone_by_rounding_alone(cones, boundary, outwards):
    form = form_of([0, 0, 0], np.eye(3), [0, 0, 0], **cones)
    assert repair.is_in_cones(form, boundary + 2e-15 * outwards)
    assert not repair.is_in_cones(form, boundary + 1e-12 * outwards)


def test_a_point_must_meet_each_row_to_the_rounding_of_its_own_terms():
    form = form_of([0, 0], [[1, 0], [0, 1]], [-1e9, -1e-9], equations=1)
    assert repair.is_in_cones(form, at(1e9 + 1e-6, 1e-9 - 1e-24))
    assert not repair.is_in_cones(form, at(1e9 + 1e-3, 1e-9))
    assert not repair.is_in_cones(form, at(1e9, 1e-9 - 1e-21))


def test_a_certificate_must_be_balanced_in_the_cone_and_clear_of_rounding():
    form, size = form_of([0], [[1], [-1]], [-2, 1]), at(1)
    assert duality.infeasibility(form, at(1, 1), size)
    assert not duality.infeasibility(form, at(1, 1 - 1e-9), size)
    assert not duality.infeasibility(replace(form, b=at(-1, 2)), at(-1, -1), size)
    assert not duality.infeasibility(replace(form, b=at(-0.1 - 0.2, 0.3)), at(1, 1), size)
    assert not duality.infeasibility(replace(form, hidden_rounding=lambda x, y: y.sum()), at(1, 1), size)


def test_a_bound_pays_for_rounding():
    form = form_of([1, -1], [[1, -1]], [-1])
    assert duality.lower_bound(form, at(1), at(1, 0)).value == approx(1, rel=1e-14)
    assert duality.lower_bound(form, at(1), at(1e15, 1e15)).value < 0
    assert duality.lower_bound(form, at(1 + 5e-14), at(1e12, 1e12)).value < 0.9
    assert duality.lower_bound(
        replace(form, hidden_rounding=lambda x, y: 0.5), at(1), at(1, 0)
    ).value == approx(0.5)


def test_the_rule_for_zero():
    fine = Resolution(rounding=1e-15, smallest_term=1.0)
    assert zero.is_zero(1e-15, -2e-15, 0.0, fine)
    for value, bound, price in (
        (1e-13, 0, 0),
        (0, -1e-13, 0),
        (0, 0, 1e-13),
        (2e-15, 1e-15, 0),
        (-3e-15, -4e-15, 0),
    ):
        assert not zero.is_zero(value, bound, price, fine)
    assert not zero.is_zero(1.0, -1.0, 0.0, Resolution(rounding=10.0, smallest_term=1.0))
    assert relative_gap(1.0, 1.0, 1e-3) == approx(1e-3)


w = cp.Variable(3)


@pytest.mark.parametrize(
    ("constraint", "inside", "outside"),
    [
        (cp.SOC(w[0], w[1:]), at(5, 3, 4), at(5, 3, 4.1)),
        (cp.ExpCone(w[0], w[1], w[2]), at(1, 1, 3), at(1, 1, 2.6)),
        (cp.ExpCone(w[0], w[1], w[2]), at(-1, 0, 0), at(1, 0, 1)),
        (cp.PowCone3D(w[0], w[1], w[2], 0.25), at(16, 1, -2), at(16, 1, -2.1)),
        (cp.PowConeND(w[:2], w[2], at(0.25, 0.75)), at(16, 1, 2), at(16, 1, 2.1)),
        (cp.bmat([[w[0], w[1]], [w[1], w[2]]]) >> 0, at(1e9, 0.5, 1e-9), at(1e9, 1.1, 1e-9)),
        (cp.Zero(w[0] - w[1]), at(1, 1, 0), at(1, 1.1, 0)),
        (cp.NonNeg(w), at(0, 1, 1), at(-1, 1e9, 1)),
    ],
)
@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
@np.errstate(all="ignore")
def test_each_kind_of_constraint_is_judged_in_any_unit(constraint, inside, outside, unit):
    verifier = Verifier(least(0, constraint), 1e-6)
    good, bad = (verifier.point({w.id: unit * values}) for values in (inside, outside))
    assert good.is_feasible and good.violation < 1e-14
    assert not bad.is_feasible and bad.violation > 0.005


@pytest.mark.parametrize(
    ("bounded", "twist"),
    [
        (True, lambda p: {"is_feasible": False}),
        (True, lambda p: {"value": p.value + 0.1}),
        (True, lambda p: {"value": p.value - 0.1}),
        (False, lambda p: {"value": 1.0}),
        (False, lambda p: {"is_feasible": p.value > -100}),
    ],
)
def test_the_users_expressions_have_the_last_word(monkeypatch, bounded, twist):
    x, honest = cp.Variable(), point.Point.__init__
    problem = least(x if bounded else -x, x >= 1)
    assert solve(problem).status == ("optimal" if bounded else "unbounded")
    monkeypatch.setattr(
        point.Point, "__init__", lambda p, *given: honest(p, *given) or vars(p).update(twist(p))
    )
    assert solve(problem).status == "inaccurate"
