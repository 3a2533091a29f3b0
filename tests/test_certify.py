import json
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from cases import TABLE3, problem
from pytest import approx

import cvxmec
from cvxmec import Allocation, InputError, certify, solve

BEST = solve(TABLE3)


def test_energy_by_hand():
    given = {
        "local_fraction": 0.5,
        "offload_time": 0.1,
        "server_frequency": 3e8,
        "user_frequency": 2e7,
        "wpt_power": 2,
    }
    energy = certify(TABLE3, given).energy
    heat = 5 * 1e-26 * 3e8**3  # 1.35 W, so air takes sqrt(0.3 / 30) = 0.1 W
    assert energy.wpt == approx(0.08 * 10)
    assert energy.compute == approx(5 * 1750e3 * 1e-26 * 9e16)
    assert energy.cooling == approx(0.12 * (10 * 0.1**3 + 0.3 * (heat - 0.1)))


def test_the_gap_is_to_the_joint_optimum_unless_the_split_was_prescribed():
    half = solve(TABLE3, "half")
    assert certify(TABLE3, half.allocation).gap == approx(1 - BEST.energy.total / half.energy.total)
    assert certify(TABLE3, half.to_dict()["allocation"], split=0.5).status == "optimal"
    assert certify(TABLE3, BEST.allocation, split=0.5).violations["split"] == approx(0.131, abs=1e-3)


@pytest.mark.parametrize(
    ("field", "factor", "constraint", "violation"),
    [
        ("wpt_power", 0.9, "energy", 0.1),
        ("wpt_power", 10, "wpt_power", 42.67287 / 20 - 1),
        ("server_frequency", 0.5, "latency", 1 - 0.09575 / 0.12),
        ("server_frequency", 10, "server_frequency", 0.33144),
        ("user_frequency", 0.8, "local_latency", 0.25),
        ("user_frequency", 100, "user_frequency", 0.84043),
        ("offload_time", 0, "energy", 1),
        ("offload_time", -1, "bounds", 1),
        ("local_fraction", 2, "bounds", 0.26201),
    ],
)
def test_each_violation_is_found(field, factor, constraint, violation):
    broken = replace(BEST.allocation, **{field: getattr(BEST.allocation, field) * factor})
    certificate = certify(TABLE3, broken)
    assert certificate.status == "inaccurate"
    assert certificate.violations[constraint] == approx(violation, abs=1e-4)
    assert constraint in certificate.message
    json.dumps(certificate.to_dict(), allow_nan=False)


def test_energy_bought_with_a_tiny_violation_is_not_optimal():
    scenario, split = problem("barely-enough-power-half")
    cheat = solve(scenario.replace(max_wpt_power=scenario.max_wpt_power * (1 + 5e-7)), split)
    certificate = certify(scenario, cheat.allocation, split=split)
    assert certificate.violation < 1e-6
    assert certificate.gap < -1e-4
    assert certificate.status == "inaccurate"


@pytest.mark.parametrize(
    ("change", "condition"),
    [
        ({"energy": BEST.multipliers.energy * 2}, "stationarity_wpt_power"),
        ({"latency": BEST.multipliers.latency * 2}, "stationarity_offload_time"),
        ({"server_frequency": 1e-10}, "stationarity_server_frequency"),
        ({"server_frequency": 1e-10}, "slackness_server_frequency"),
        ({"cooling": 0.3}, "stationarity_cooling"),
        ({"wpt_power": -1.0}, "dual_feasibility"),
    ],
)
def test_wrong_multipliers_are_named(change, condition):
    assert certify(TABLE3, BEST.allocation, replace(BEST.multipliers, **change)).kkt[condition] > 1e-3


def test_a_wrong_split_is_named():
    half = solve(TABLE3, 0.5)
    assert certify(TABLE3, half.allocation, half.multipliers).kkt["stationarity_split"] > 0.1


def test_tight_completes_an_allocation():
    a = BEST.allocation
    assert certify(TABLE3, Allocation.tight(TABLE3, a.local_fraction, a.offload_time)).status == "optimal"


@pytest.mark.parametrize("change", [{"wpt_power": [1, 2]}, {"wpt_power": float("nan")}, {"wpt_powr": 1}])
def test_a_malformed_allocation_is_refused(change):
    with pytest.raises(InputError, match="wpt_power"):
        certify(TABLE3, BEST.to_dict()["allocation"] | change)


def test_all_four_answers_have_one_vocabulary():
    scenario, x = cvxmec.Scenario.preset("table3"), cp.Variable()
    result, problem = cvxmec.solve(scenario), cp.Problem(cp.Maximize(cp.sqrt(x)), [x <= 4e-18])
    answers = [result, cvxmec.certify(scenario, result.allocation)]
    answers += [cvxmec.solve(problem), cvxmec.certify(problem, {x: 4e-18})]
    for answer, optimum in zip(answers, [result.energy.total] * 2 + [2e-9] * 2, strict=True):
        fields = pickle.loads(pickle.dumps(answer)).to_dict()
        assert (answer.value, answer.objective, answer.bound) == pytest.approx([optimum] * 3, rel=1e-6)
        assert (fields["value"], fields["bound"], fields["status"]) == (answer.value, answer.bound, "optimal")
        assert answer.gap == pytest.approx(abs(answer.bound / answer.value - 1), abs=1e-12)
    assert result.lower_bound == result.bound == answers[1].lower_bound


def test_terms_that_cancel_hide_no_shortfall():
    """At z = 3e-4 the radio's two terms are each 3,000 times its energy. The total stays at the optimum."""
    time, joules = cp.Variable(2), cp.Variable(2)
    radio = cvxmec.conic.offload_energy(3e3, time, 1e8, 1e-2)
    problem = cp.Problem(
        cp.Minimize(cp.sum(joules)), [radio.value <= joules, time <= 0.1, *radio.constraints]
    )
    least = 0.1 * 1e-2 * np.expm1(3e-4)
    assert cvxmec.certify(problem, {time: 0.1, joules: least}).status == "optimal"
    uneven = cvxmec.certify(problem, {time: 0.1, joules: least * np.array([1.001, 0.999])})
    assert uneven.status == "inaccurate" and 5e-4 <= uneven.violation < 1e-3
    gross, short = radio.constraints[0].args[2], least * np.array([1.001, 0.999])
    in_the_cone = cvxmec.certify(problem, {time: 0.1, joules: short, gross: 0.1 + short / 1e-2})
    assert (in_the_cone.status, in_the_cone.violation) == ("inaccurate", pytest.approx(5e-4, rel=0.01))


@pytest.mark.parametrize("split", [0.0, None, "binary"])
def test_a_model_holds_each_user_to_its_own_energy(split):
    limits = {"max_wpt_power": 1e5, "server_max_frequency": 1e11, "server_capacitance": 1e-30}
    model = cvxmec.Model(cvxmec.Scenario(users=2, task_size=35000, bandwidth=5e8, **limits), split)
    best = model.solve().allocation
    uneven = cvxmec.certify(model, replace(best, wpt_power=best.wpt_power * np.array([1.0003, 0.9997])))
    assert (uneven.status, uneven.violations["energy"]) == ("inaccurate", pytest.approx(3e-4, rel=0.01))
