"""What is kept from one solve to the next must change nothing, and our short cuts must agree with CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from cvxmec import solve
from cvxmec.engine.cones.sparse import by_columns
from cvxmec.engine.frontend import internals
from cvxmec.engine.frontend.chain import ConicProgram
from cvxmec.engine.frontend.evaluation import Evaluation
from cvxmec.engine.frontend.rewriting import Rewriting
from cvxmec.engine.frontend.unpacking import Unpacking


def rates(gains):
    gain, power = cp.Parameter(6, nonneg=True, value=gains), cp.Variable(6, nonneg=True)
    rate = 1e6 * cp.sum(cp.log1p(cp.multiply(gain / 1e-13, power)))
    return cp.Problem(cp.Maximize(rate), [cp.norm(power) <= 0.1]), gain, power


def test_an_answer_does_not_depend_on_the_solves_before_it():
    rng = np.random.default_rng(0)
    problem, gain, power = rates(np.ones(6))
    for _ in range(12):
        gain.value = 10 ** rng.uniform(-12, -8, 6) * (np.arange(6) != rng.integers(12))
        fresh, _, its_power = rates(gain.value)
        again, first = solve(problem), solve(fresh)
        assert (again.status, again.value, again.bound) == ("optimal", first.value, first.bound)
        assert (power.value == its_power.value).all()
        assert problem.constraints[0].dual_value == fresh.constraints[0].dual_value
        assert problem.value == problem.solution.opt_val == problem.objective.value


@pytest.mark.parametrize(
    "attributes",
    [
        {},
        {"nonneg": True},
        {"nonpos": True},
        {"bounds": [-0.5, 0.25]},
        {"nonneg": True, "bounds": [0, 0.5]},
        {"symmetric": True},
        {"PSD": True},
        {"diag": True},
        {"complex": True},
    ],
    ids="-".join,
)
def test_values_and_multipliers_are_those_that_cvxpy_reads(attributes):
    X, v, s = cp.Variable((3, 3), **attributes), cp.Variable((2, 3)), cp.Variable(nonneg=True)
    constraints = [cp.abs(X) <= 1, v == 2, cp.norm(v, axis=0) <= s * np.ones(3), cp.ExpCone(v[0], v[1], v[1])]
    rewriting = Rewriting(
        cp.Problem(cp.Minimize(s), [*constraints, s <= 9, cp.PowCone3D(s, s, v[0, 0], 0.3)])
    )
    template, rng = ConicProgram(rewriting.problem, False, None), np.random.default_rng(0)
    x, y = rng.normal(size=template.width), rng.normal(size=template.height)
    unpacking, theirs = Unpacking(rewriting, template, reused=True), template.invert(x, y)
    duals = rewriting.invert(theirs.dual_vars)
    for ours, expected in ((unpacking.values(x), theirs.primal_vars), (unpacking.multipliers(y), duals)):
        assert ours.keys() == expected.keys()
        for id_, value in expected.items():
            assert np.array_equal(internals.dense(ours[id_]), internals.dense(value))


def test_our_evaluation_gives_cvxpys_value():
    x, X, p = cp.Variable(3), cp.Variable((3, 3)), cp.Parameter(value=2.5)
    x.value = np.array([1.0, 2, 3])
    X.value = np.arange(9.0).reshape(3, 3)
    one = cp.Constant(np.full((1, 1), 3.0))
    spread = cp.promote(p, (3,))
    for expression in (
        cp.sum(p * x / 4 + 1),
        cp.multiply(spread, spread),
        cp.multiply(cp.promote(one, (3,)), x),
        p * cp.multiply(sp.eye_array(3), X) / 2,
        x[0] * np.ones(3) / p,
    ):
        value, ours = (
            internals.dense(expression.value),
            Evaluation({x.id: x.value, X.id: X.value}).value(expression),
        )
        assert ours.shape == expression.shape and ours == approx(np.reshape(value, ours.shape), rel=1e-15)


def test_by_columns_gives_what_scipy_would_build():
    right = sp.random(5, 4, 0.5, "csc", random_state=0)
    ours = by_columns(right.data, right.indices, right.indptr, 5)
    assert vars(ours).keys() >= vars(sp.csc_matrix((5, 4))).keys()
    assert np.array_equal(ours.toarray(), right.toarray()) and np.array_equal(
        ours @ np.ones(4), right @ np.ones(4)
    )
