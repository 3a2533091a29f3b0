import json

import mpmath
import numba
import numpy as np
import pytest
from cases import CASES, FEASIBLE, INFEASIBLE, TABLE3, drawn, each, problem
from pytest import approx

from cvxmec import Scenario, certify, solve
from cvxmec.mec.dual import closed_forms, elementary
from cvxmec.mec.families import FAMILIES
from cvxmec.mec.system.allocation import largest_split
from cvxmec.mec.system.keys import KEYS, PER_USER, SHARED


@each(CASES)
def test_reference(case):
    scenario, split = problem(case)
    result = solve(scenario, split, tolerance=1e-9)
    assert result.status == case["status"]
    json.dumps(result.to_dict(), allow_nan=False)
    if result.status == "infeasible":
        return
    assert result.energy.total == approx(case["energy"], rel=1e-10, abs=0)
    assert result.lower_bound <= case["energy"] * (1 + 1e-11)
    working = scenario.task_size > 0
    for name, values in case["allocation"].items():
        assert getattr(result.allocation, name)[working] == approx(np.array(values)[working], rel=1e-7, abs=0)
    for name, price in case["multipliers"].items():
        assert getattr(result.multipliers, name) == approx(price, rel=1e-6, abs=1e-30)


@each(FEASIBLE)
def test_the_kernel_and_the_model_agree(case):
    scenario, split = problem(case)
    result = solve(scenario, split)
    certificate = certify(scenario, result.allocation, result.multipliers, split=split)
    assert vars(certificate.energy) == approx(vars(result.energy), rel=1e-13, abs=0)
    assert certificate.violation == approx(result.violation, abs=1e-14)
    assert max(certificate.kkt.values()) < 1e-9


@each(FEASIBLE)
def test_lambert_form_gives_the_kernels_times(case):
    scenario, split = problem(case)
    result = solve(scenario, split)
    a, m = result.allocation, result.multipliers
    times = closed_forms.offload_time(scenario, a.local_fraction, m.energy, m.latency)
    assert times == approx(a.offload_time, rel=1e-12, abs=0)


def test_lambert_w_from_the_branch_point_outwards():
    y = 10.0 ** np.arange(-60, 300, 0.7)
    with mpmath.workdps(120):
        exact = [float(1 + mpmath.lambertw((mpmath.mpf(value) - 1) / mpmath.e).real) for value in y]
    assert closed_forms.shifted_lambert_w(y) == approx(exact, rel=2e-15, abs=0)
    assert closed_forms.shifted_lambert_w([0, 1, np.inf]).tolist() == approx([0, 1, np.inf])


def test_elementary_functions():
    evaluate = numba.njit(lambda z: (*elementary.expm1_and_h(z), elementary.exp(-z), elementary.log(z)))
    with mpmath.workdps(100):
        for z in np.geomspace(1e-30, 400, 700).tolist() + np.linspace(0.3, 1.1, 50).tolist():
            exact = mpmath.expm1(z), (mpmath.mpf(z) - 1) * mpmath.exp(z) + 1, mpmath.exp(-z)
            assert evaluate(z)[:3] == approx([float(value) for value in exact], rel=3e-15, abs=0)
            assert evaluate(z)[3] == approx(np.log(z), rel=1e-5)


@pytest.mark.parametrize("name", ["drawn-fixed-15", "drawn-joint-18", "on-the-kink-half", "drawn-fixed-8"])
def test_multipliers_are_slopes_of_the_optimum(name):
    s, split = problem(name)
    result = solve(s, split)
    m = result.multipliers

    def saving(key, step=1e-7):
        """-dE / d log(key)"""
        low, high = (solve(s.replace(**{key: getattr(s, key) * (1 + h)}), split) for h in (-step, step))
        return (low.energy.total - high.energy.total) / (2 * step)

    def close(value):
        return approx(value, rel=1e-4, abs=1e-8 * result.energy.total)

    a = result.allocation
    heat = s.server_capacitance * (a.server_frequency**3).sum()
    assert saving("max_wpt_power") == close(m.wpt_power * s.max_wpt_power)
    assert saving("server_max_frequency") == close(m.server_frequency * s.server_max_frequency)
    assert saving("downlink_gain") == close(m.energy @ (a.wpt_power * s.charging_time * s.harvest_gain))
    assert -saving("server_capacitance") == close(result.energy.compute + m.cooling * s.deadline * heat)
    # With μ = λN h(z), widening the band is worth λN t z e^z = μt + λ E_off.
    radio = s.noise_to_gain * a.offload_time
    radio *= np.expm1(
        (1 - a.local_fraction) * s.task_size / np.maximum(a.offload_time * s.user_bandwidth, 1e-99)
    )
    assert saving("bandwidth") == close(m.latency @ a.offload_time + m.energy @ radio)


@pytest.mark.parametrize("family", ["mixed", "caps", "kink", "rates", "edge"])
@pytest.mark.parametrize("joint", [False, True])
def test_drawn_problems_are_certified(family, joint):
    statuses = {solve(scenario, split, tolerance=1e-9).status for scenario, split in drawn(family, 40, joint)}
    assert statuses == ({"optimal", "infeasible"} if family == "edge" else {"optimal"})


def test_no_fixed_split_beats_the_joint_optimum():
    rng = np.random.default_rng(0)
    for scenario, _ in drawn("mixed", 30, joint=True):
        best = solve(scenario)
        for spread in (1, 0.1, 1e-3):
            split = best.allocation.local_fraction + spread * rng.normal(size=scenario.users)
            rival = solve(scenario, np.clip(split, 0, largest_split(scenario)))
            assert rival.status == "infeasible" or rival.energy.total >= best.energy.total * (1 - 1e-11)


@pytest.mark.parametrize("method", ["dual", "conic"])
@pytest.mark.parametrize("name", ["drawn-fixed-8", "drawn-joint-18"])
def test_units_and_order_change_nothing(name, method):
    s, split = problem(name)
    order = np.random.default_rng(1).permutation(s.users)
    second, joule, cycle = 1e3, 1e-6, 1e-9  # milliseconds, megajoules and gigacycles
    watt, hertz = joule / second, cycle / second
    factors = {"slot": second, "bandwidth": 1 / second, "cycles_per_nat": cycle, "air_coefficient": watt**-2}
    factors |= dict.fromkeys(("noise_power", "max_wpt_power", "air_capacity"), watt)
    factors |= dict.fromkeys(("server_max_frequency", "user_max_frequency"), hertz)
    factors |= dict.fromkeys(("server_capacitance", "user_capacitance"), watt / hertz**3)
    keys = {key: getattr(s, key) * factors.get(key, 1) for key in SHARED + PER_USER}
    keys |= {key: keys[key][order] for key in PER_USER}
    moved = solve(Scenario(**keys), split and np.array(split)[order], method=method)
    assert moved.status == "optimal"
    assert moved.energy.total / joule == approx(
        solve(s, split).energy.total, rel=1e-12 if method == "dual" else 1e-6
    )


@pytest.mark.parametrize("decades", [1, 3, 6, 12])
def test_any_valid_scenario_is_certified_or_proved_infeasible(decades):
    rng = np.random.default_rng(decades)
    seen = set()
    for _ in range(400):
        users = int(rng.integers(1, 12))
        keys = {name: KEYS[name].default * 10 ** rng.uniform(-decades, decades) for name in SHARED + PER_USER}
        keys |= {name: keys[name] * 10 ** rng.uniform(-1, 1, users) for name in PER_USER}
        keys |= {"wpt_fraction": rng.uniform(0.01, 0.99), "harvest_efficiency": rng.uniform(0.01, 1, users)}
        for name in ("air_coefficient", "air_capacity", "chiller_coefficient", "task_size"):
            keys[name] = keys[name] * (rng.random(np.shape(keys[name])) > 0.1)
        split = None if rng.random() < 0.5 else np.clip(rng.uniform(-0.2, 1.2, users), 0, 1)
        scenario = Scenario(**keys)
        result = solve(scenario, split)
        seen.add(result.status)
        if result.status == "optimal":
            assert certify(scenario, result.allocation, split=split).status == "optimal"
        else:
            assert result.shortfalls
    assert seen == {"optimal", "infeasible"}


@each([case for case in INFEASIBLE if case["name"] != "local-too-slow"])
def test_the_least_value_that_would_do_is_exact(case):
    scenario, split = problem(case)
    remedies = [shortfall for shortfall in solve(scenario, split).shortfalls if shortfall.least]
    assert remedies
    for shortfall in remedies:
        above, below = (scenario.replace(**{shortfall.key: shortfall.least * k}) for k in (1, 1 - 1e-7))
        assert solve(above, split).status == "optimal"
        assert solve(below, split).status == "infeasible"


def test_slow_users_are_named_and_so_is_the_next_obstacle():
    scenario = TABLE3.replace(user_max_frequency=[1e9, 1e7, 1e9, 2e7, 1e9], max_wpt_power=1)
    slow, power = solve(scenario, "local").shortfalls
    assert (slow.key, slow.users) == ("user_max_frequency", (1, 3))
    assert slow.least == approx(3500 * 1000 / 0.12)
    assert power.least == approx(5 * 1e-26 * 3.5e6**3 / 0.12**2 / (0.08 * 0.3e-3))


def test_a_task_beyond_any_power_is_still_proved_infeasible():
    result = solve(Scenario(task_size="2 GB", server_max_frequency=1e20), "full")
    assert result.status == "infeasible"
    assert result.shortfalls[0].least is None


@pytest.mark.parametrize("method", ["dual", "conic", "alternating"])
def test_no_tasks_cost_nothing(method):
    result = solve(Scenario(task_size=0), method=method)
    assert (result.status, result.energy.total, result.gap) == ("optimal", 0, 0)


def test_a_kink_below_a_very_dear_chiller():
    scenario, split = problem("on-the-kink-half")
    for capacity in scenario.air_capacity * np.linspace(0.9, 1, 20):
        assert (
            solve(scenario.replace(air_capacity=capacity, chiller_coefficient=1e15), split).status
            == "optimal"
        )


def test_many_like_users_are_one_user_many_times():
    many = TABLE3.replace(
        users=20_001, bandwidth=20_001e6, max_wpt_power=1e6, server_max_frequency=20_001 * 2e7, air_capacity=0
    )
    one = many.replace(users=1, bandwidth=1e6, server_max_frequency=2e7)
    assert solve(many, tolerance=1e-9).energy.total == approx(20_001 * solve(one).energy.total, rel=1e-11)


@pytest.mark.parametrize("split", [None, 0.5])
def test_one_large_problem_has_the_same_bits_on_any_number_of_threads(split):
    shares = None if split is None else np.full(20_000, split)
    scenario = FAMILIES["tight-cell"](np.random.default_rng(0), 20_000, shares)
    one, *more = (solve(scenario, split, tolerance=1e-9, threads=threads) for threads in (1, 2, 5))
    assert one.status == "optimal" and one.iterations <= 10
    for other in more:
        assert (other.objective, other.lower_bound) == (one.objective, one.lower_bound)
        np.testing.assert_equal(vars(other.allocation), vars(one.allocation))
