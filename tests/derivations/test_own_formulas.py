"""Closed forms of users' own problems: three published ones, each with wrong twins."""

import cvxpy as cp
import numpy as np
import pytest
from hard_models import least, most
from scipy.special import lambertw

from cvxmec import InputError, conic, find_counterexample


def water_filling(slip=""):
    """Boyd and Vandenberghe, Convex Optimization, example 5.2, in SI units."""
    gain = cp.Parameter(4, nonneg=True, name="gain", value=[3e-10, 1e-11, 8e-13, 2e-9])
    cap, power = cp.Parameter(nonneg=True, name="cap", value=0.2), cp.Variable(4, nonneg=True, name="power")
    budget = (cp.sum(power) <= cap).set_label("budget")
    problem = most(1e6 * cp.sum(cp.log1p(cp.multiply(gain / 1e-13, power))), budget)

    def formula():
        level = (
            (1.0001 if slip == "small" else np.log(2) if slip == "constant" else 1) * 1e6 / budget.dual_value
        )
        return {power: np.maximum(level - 1e-13 / gain.value, -np.inf if slip == "clipping" else 0)}

    return problem, formula, {gain: (1e-13, 1e-9), cap: (0.01, 1)}


def harvest_then_transmit(slip=""):
    """Ju and Zhang, Throughput Maximization in Wireless Powered Communication Networks, arXiv 1304.7886."""
    snr, tau = cp.Parameter(3, nonneg=True, name="snr", value=np.ones(3)), cp.Variable(4, name="tau")
    problem = most(cp.sum(-cp.rel_entr(tau[1:], tau[1:] + snr * tau[0])), cp.sum(tau) <= 1)

    def formula():
        total = snr.value.sum()
        z = (total - 1) / lambertw((total - 1) / np.e).real
        shares = np.append(z - 1, snr.value) / (total + z - (0 if slip else 1))
        return {tau[0]: shares[0], tau[1:]: shares[1:]}

    return problem, formula, {snr: lambda rng: 30 * rng.exponential(size=3)}


def the_papers_32(slip=""):
    """The offloading time from the multipliers of energy and latency."""
    nats, gain = cp.Parameter(3, pos=True, name="nats"), cp.Parameter(3, pos=True, name="gain")
    cap = cp.Parameter(pos=True, name="cap")
    t = cp.Variable(3, name="t")
    f = cp.Variable(3)
    P = cp.Variable(3)
    radio = conic.offload_energy(nats, t, 1e6, 1e-9 / gain)
    energy, latency = radio.value <= 0.08 * 3e-4 * P, t + cp.multiply(1e3 * nats, cp.inv_pos(f)) <= 0.12
    total = 0.08 * cp.sum(P) + cp.sum(conic.cpu_energy(1e3 * nats, 1e-26, f))
    problem = least(total, energy, latency, cp.sum(f) <= cap, *radio.constraints)

    def formula():
        y = latency.dual_value / energy.dual_value * (1 if slip else gain.value / 1e-9)
        return {t: nats.value / (1e6 * (1 + lambertw((y - 1) / np.e).real))}

    return problem, formula, {nats: (500, 5e3), gain: (1e-8, 1e-6), cap: (5e7, 2e9)}


@pytest.mark.parametrize("build", [water_filling, harvest_then_transmit, the_papers_32])
def test_a_right_formula_holds_and_the_parameters_are_left(build):
    problem, formula, vary = build()
    before = [parameter.value for parameter in vary]
    check = find_counterexample(problem, formula, vary=vary)
    assert (check.verdict, check.parameters) == ("holds", None), check
    assert all(parameter.value is value for parameter, value in zip(vary, before, strict=True))
    assert problem.value is None and ("infeasible" in check.evidence) == (build is the_papers_32)


@pytest.mark.parametrize(
    ("build", "slip"),
    [
        *((water_filling, slip) for slip in ("clipping", "constant", "small")),
        (harvest_then_transmit, 1),
        (the_papers_32, 1),
    ],
)
def test_a_wrong_twin_fails_at_round_values(build, slip):
    problem, formula, vary = build(slip)
    check = find_counterexample(problem, formula, vary=vary)
    assert check.verdict == "fails" and "formula" in check.evidence and "numerical" in check.evidence
    assert all(
        float(f"{number:.1e}") == number for value in check.parameters.values() for number in np.ravel(value)
    )
    again = {parameter: (value, value) for parameter, value in check.parameters.items()}
    assert find_counterexample(problem, formula, vary=again).verdict == "fails"


def test_the_evidence_lists_the_regimes():
    problem, formula, _ = water_filling()
    met, _, never = find_counterexample(problem, formula).evidence.partition("Never met")
    assert "budget binding" in met and "power on its bound" in met and "budget slack" in never


def test_a_rare_regime_is_sought_out():
    target, x = cp.Parameter(6, value=np.ones(6)), cp.Variable(6)
    problem = least(1 + cp.sum_squares(x - target), cp.sum(x) <= 5.7)
    assert find_counterexample(problem, lambda: {x: target.value}, vary={target: (0, 1)}).verdict == "fails"


def test_an_optimum_that_is_not_unique_is_counted_and_not_blamed():
    need, x = cp.Parameter(value=1.0), cp.Variable(2, nonneg=True)
    problem = least(cp.sum(x), cp.sum(x) >= need)
    corner = find_counterexample(problem, lambda: {x: [need.value, 0]})
    assert corner.verdict == "not exercised" and "not unique" in corner.evidence
    assert find_counterexample(problem, lambda: {cp.sum(x): need.value}).verdict == "holds"
    assert find_counterexample(problem, lambda: {cp.sum(x): 1.0001 * need.value}).verdict == "fails"


def test_a_geometric_program():
    area, x = cp.Parameter(pos=True, value=2.0), cp.Variable(2, pos=True)
    problem = least(cp.sum(x), area <= x[0] * x[1])
    verdicts = [
        find_counterexample(problem, lambda p=p: {x: area.value**p}, gp=True).verdict for p in (0.5, 0.5001)
    ]
    assert verdicts == ["holds", "fails"]


def test_bad_input_is_named():
    problem, formula, vary = water_filling()
    gain, power = next(iter(vary)), problem.variables()[0]
    for arguments, words in (
        ((formula, {cp.Parameter(name="other"): (1, 2)}), "other is not one of"),
        ((formula, {gain: (2, 1)}), "range of gain"),
        ((formula, {gain: lambda rng: [1, 2]}), "Parameter gain cannot be"),
        ((lambda: 3, None), "must return a dict"),
        ((lambda: {power: [1, 2]}, None), "shape"),
        ((lambda: {cp.Variable(): 1}, None), "not in the problem"),
    ):
        with pytest.raises(InputError, match=words):
            find_counterexample(problem, arguments[0], vary=arguments[1])
    assert gain.value[0] == 3e-10


def test_a_cone_is_a_limit_like_any_other():
    x, radius = cp.Variable(2), cp.Parameter(pos=True, value=2.0)
    problem = cp.Problem(cp.Maximize(x[0]), [cp.SOC(radius, x)])
    assert find_counterexample(problem, lambda: {x: [radius.value, 0]}).verdict == "holds"
