"""One small model for each way in which a route has invited a false claim."""

import cvxpy as cp
import numpy as np
import pytest
from hard_models import channel, least, most
from pytest import approx

from cvxmec import InputError, certify, conic, solve

QCP, GP = {"qcp": True}, {"gp": True}
p, t, f = cp.Variable(nonneg=True), cp.Variable(), cp.Variable(pos=True)
z, v = cp.Variable(2, boolean=True), cp.Variable(2)
capped, antennas = cp.Variable(nonneg=True, bounds=[0, 0.3]), cp.Variable(pos=True, integer=True)
flow, S = cp.Variable((2, 2), nonneg=True), cp.Variable((2, 2), hermitian=True)
indexed, paired = (
    cp.Variable((2, 3), integer=[(0, 1), (1, 2)]),
    cp.Variable((2, 2), symmetric=True, integer=True),
)
spare = (np.sqrt(5) - 1) / 0.05
MODELS = {
    "a large diagonal": (most(flow[0, 1], flow <= np.array([[1e30, 2e6], [9e7, 1e30]])), 2e6, {}),
    "declared bounds": (most(cp.log1p(100 * capped) / (capped + 10)), np.log(31) / 10.3, QCP),
    "the objective's domain": (
        least((cp.inv_pos(80 - p) + 0.05) / p, p <= 900),
        (1 / spare + 0.05) / (80 - spare),
        QCP,
    ),
    "two constants": (least(f, p / f + 0.03 - 0.025 <= 0.1, p >= 2.4e8, f <= 3e9), 2.4e8 / 0.095, QCP),
    "floor": (most(t, cp.floor(t) <= 3, t <= 3.5), 3.5, QCP),
    "ceil": (least(t, cp.ceil(t) >= 3, t >= 2.5), 2.5, QCP),
    "a step just past an integer": (least(cp.ceil(t), t >= 3.00001), 4, QCP),
    "the length of small entries": (least(cp.length(v), v >= 1e-9), 2, QCP),
    "dist_ratio": (least(cp.dist_ratio(v, np.ones(2), np.zeros(2)), v <= 0.8), 0.25, QCP),
    "antennas": (least(f + antennas, antennas * f >= 7), 16 / 3, GP),
    "a set in a geometric program": (least(f + 4 / f, cp.FiniteSet(f, [0.5, 3, 7])), 13 / 3, GP),
    "integers by index": (most(cp.sum(indexed), indexed <= 2.5), 14, {}),
    "symmetric integers": (most(cp.sum(paired), paired <= 2.5), 8, {}),
    "a small member of a set": (least(t, cp.FiniteSet(t, [-1e9, 1e-9, 1e9]), t >= 0), 1e-9, {}),
    "residue beside booleans": (
        least(cp.sum(v + z), v >= np.array([0.1 + 0.2, 1.2]) - 0.3, v <= 5 * z + 0.5),
        1.9,
        {},
    ),
    "weights that add up but for rounding": (most(cp.sum(z), np.array([0.1, 0.2]) @ z <= 0.3), 2, {}),
    "the trace of an inverse": (least(cp.tr_inv(S), cp.real(cp.trace(S)) <= 1), 4, {}),
    "half of a complex variable": (most(cp.imag(w := cp.Variable(complex=True)), cp.imag(w) <= 2), 2, {}),
    "a tiny bound on an integer": (
        least(np.array([1e9, 0]) @ (n := cp.Variable(2, integer=True)), n >= [1e-9, 0], n <= 1e9),
        1e9,
        {},
    ),
    "a power limit for each antenna": (
        most(cp.real(cp.trace(W := cp.Variable((2, 2), complex=True))), cp.sum_squares(W, axis=1) <= 1),
        2,
        {},
    ),
    "a square typed as 2.0": (least(t**2.0, t <= -3), 9, {}),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_is_proved(name):
    problem, optimum, options = MODELS[name]
    solution, sign = solve(problem, **options), 1 if isinstance(problem.objective, cp.Minimize) else -1
    assert (solution.status, solution.value) == ("optimal", approx(optimum, rel=1e-6, abs=0)), (
        solution.message
    )
    assert sign * (solution.bound - optimum) <= 1e-12 * abs(optimum)


@pytest.mark.parametrize("M", [100, 1e3, 1e6 / 3, 1e6])
def test_big_m_hides_nothing(M):
    one = cp.sum(z) == 1
    assert (
        solve(least(p + 0.01, np.array([3e-14, 8e-14]) * p >= 1e-12 - M * (1 - z), one, p <= 0.2)).status
        == "infeasible"
    )
    for problem, optimum in (
        (least(p, np.array([3e-11, 8e-11]) * p >= 1e-12 * z - M * (1 - z), one, p <= 0.2), 1 / 80),
        (
            most(cp.log1p(200 * p), np.array([2e-12, 5e-12]) * p <= 1e-13 + M * (1 - z), one, p <= 0.2),
            np.log(11),
        ),
        (most(v[0], cp.norm(1e-12 * v) + M * z[0] - M <= 1e-13, z[0] == 1), 0.1),
        (most(p, M * z[0] + 1e-12 * p <= cp.Constant(M) + 1e-13, z[0] == 1), 0.1),
        (most(p, M * z[0] + 1e-12 * p - (cp.Parameter(value=1e-13) + M) <= 0, z[0] == 1), 0.1),
        (least(1e-9 * p + M * (1 - z[0]), p >= 2 * z[0]), 2e-9),
    ):
        assert (solve(problem).status, problem.value) == ("optimal", approx(optimum, rel=1e-6, abs=0))


def test_admission_beside_big_m_does_not_try_every_choice():
    need = 1e-12 / 10 ** np.random.default_rng(0).uniform(-11.5, -10, 12)
    power, served = cp.Variable(12, nonneg=True), cp.Variable(12, boolean=True)
    problem = most(
        cp.sum(served), cp.multiply(1e-12 / need, power) >= 1e-12 - 1e6 * (1 - served), cp.sum(power) <= 0.1
    )
    solution = solve(problem)
    assert (solution.status, solution.value) == ("optimal", np.sum(np.sort(need).cumsum() <= 0.1))
    assert solution.nodes < 100 and (power.value >= need * served.value * (1 - 1e-12)).all()


def test_an_index_that_fits_no_shape_is_refused():
    with pytest.raises(InputError, match="one list of places for each axis"):
        solve(least(cp.sum(cp.Variable(3, boolean=[(0,), (2,)]))))


@pytest.mark.parametrize("precision", [np.complex64, complex])
@pytest.mark.parametrize("seed", range(4))
def test_a_complex_matrix_is_hermitian_to_its_own_rounding(seed, precision):
    G, W = channel(np.random.default_rng(seed), 3, 5).astype(precision), cp.Variable((3, 3), hermitian=True)
    H = (G * precision(1.7)) @ G.conj().T
    problem = least(cp.real(cp.trace(W)), W >> 0, cp.trace(H @ W) == 1e-9)
    assert (solve(problem).status, problem.value) == (
        "optimal",
        approx(1e-9 / np.linalg.eigvalsh(H)[-1], rel=1e-5),
    )


@pytest.mark.parametrize("seed", range(3))
def test_zeros_that_are_all_rounding_do_not_keep_a_matrix_from_being_hermitian(seed):
    U, W = np.linalg.qr(channel(np.random.default_rng(seed), 4, 4))[0], cp.Variable((4, 4), hermitian=True)
    H = (U * 1e-7) @ U.conj().T
    for seen in (W, U @ W @ U.conj().T):
        assert (solve(problem := least(cp.real(cp.trace(W)), seen == H)).status, problem.value) == (
            "optimal",
            approx(4e-7),
        )
    H[0, 1] += 1e-18
    assert solve(least(cp.real(cp.trace(W)), W == H)).status == "infeasible"


def test_certify_leaves_no_parameter_stale():
    cycles = cp.Parameter(pos=True, value=1e8)
    problem = least(1e-27 * f**3, f >= cycles / 0.1)
    assert certify(problem, {f: 1e9}, gp=True).status == "optimal"
    cycles.value = 2e8
    assert solve(problem).value == approx(8)


def test_certify_takes_integers_as_exact_beside_big_m():
    problem = most(cp.sum(z), 1e8 * cp.inv_pos(v) <= 0.1 + 1e6 * (1 - z), cp.sum(v) <= 3e9)
    assert certify(problem, {v: 1.5e9, z: 1}).status == "optimal"
    assert (
        certify(problem, {v: 2e8, z: 1}).status
        == certify(problem, {v: 2e8, z: 1 - 5e-7}).status
        == "inaccurate"
    )


def test_certify_fails_a_real_shortfall_that_has_no_price():
    problem = least(0, 2e9 * (cp.log(1e-11 + 1e-16 * p) - np.log(1e-11)) >= 1e3, p <= 1)
    assert (certify(problem, {p: 0}).status, certify(problem, {p: 0.06}).status) == ("inaccurate", "optimal")
    radio, enough = conic.offload_energy(3e3, t, 1e8, 1e-2), 0.1 * 1e-2 * np.expm1(3e-4)
    server = conic.timed_cpu_energy(3e6, 1e-26, t)
    for term, joules in ((radio, enough), (server, 1e-26 * 3e6**3 / 0.1**2)):
        for objective in (0, cp.sum(z) + 1):
            problem = least(objective, term.value <= p, t <= 0.1, z >= 0, *term.constraints)
            assert certify(problem, {t: 0.1, p: joules, z: 0}).status == "optimal"
            assert certify(problem, {t: 0.1, p: 0.999 * joules, z: 0}).status == "inaccurate"


def test_certify_completes_values_beside_any_constraint():
    for problem, given, options in (
        (
            least(p, cp.SOC(cp.Constant(2), cp.hstack([t, p - 2])), t >= 1.732050807, p <= 1),
            {t: 1.732050808},
            {},
        ),
        (least(cp.perspective(cp.square(t), p), t >= 2, p <= 1), {t: 2}, {}),
        (least(t, t >= 1 + cp.sum(~z), cp.sum(z) <= 1), {z: [1, 0]}, {}),
        (least(f, f >= 3 * (g := cp.Variable(pos=True)), g >= 1 / 3, f <= 1), {g: 0.333333334}, GP),
    ):
        assert certify(problem, given, **options).status == "optimal"
    assert certify(least(f + 1), {f: 0}, gp=True).violations["domain"] == 1
    assert certify(least(1 + cp.quad_over_lin(t, p)), {t: 0, p: 0}).status == "optimal"


def test_certify_sees_the_small_side_of_a_rotated_cone():
    problem = least(1, cp.norm(cp.hstack([2, v[0] - v[1]])) <= v[0] + v[1])
    assert (certify(problem, {v: [1e9, 1e-9]}).status, certify(problem, {v: [1e9, 5e-10]}).status) == (
        "optimal",
        "inaccurate",
    )


def test_infeasibility_is_suggested_only_on_evidence(monkeypatch):
    monkeypatch.setattr("cvxmec.engine.refine.repair.is_in_cones", lambda *_: False)
    monkeypatch.setattr("cvxmec.engine.verify.point.Point.is_feasible", False)
    monkeypatch.setattr("cvxmec.engine.verify.duality.infeasibility", lambda *_: None)
    assert "infeasible" not in solve(least(cp.sum_squares(v), cp.sum(v) == 1)).message
    assert "may just be infeasible" in solve(least(v[0], cp.sum(v) == 1, v <= 0.499)).message


@pytest.mark.parametrize("M", [1e3, 1e6])
def test_a_parameter_as_a_switch_hides_no_limit_beside_integers_elsewhere(M):
    p, on, n = cp.Variable(nonneg=True), cp.Parameter(value=1.0), cp.Variable(integer=True)
    usual, cancelling = 2e-12 * p <= 1e-13 + M * (1 - on), 2e-12 * p + M <= 1e-13 + M * on
    first, second = (
        solve(cp.Problem(cp.Maximize(p + n), [c, p <= 0.2, n <= 1, n >= 0])) for c in (usual, cancelling)
    )
    assert (first.status, first.value) == ("optimal", approx(1.05))
    assert second.bound is None or second.bound >= 1.05
