"""Subtly wrong formulas are all caught, and their right twins all pass."""

import re

import numpy as np
import pytest
from cases import TABLE3
from scipy.special import lambertw

from cvxmec import Scenario, check_formula, find_counterexample


def time(s, a, m, gain=None, price=None, band=None, share=None):
    gain, band = s.uplink_gain if gain is None else gain, band or s.bandwidth / s.users
    y = m.latency * gain / ((m.energy if price is None else price) * s.noise_power)
    nats = (1 - a.local_fraction if share is None else share) * s.task_size
    return nats / (band * (1 + lambertw((y - 1) / np.e).real))


def power(s, a, m, k=None, linear=False):
    x, t = (1 - a.local_fraction) * s.task_size, np.where(a.offload_time > 0, a.offload_time, 1)
    local = (s.user_capacitance if k is None else k) * (
        a.local_fraction * s.task_size * s.cycles_per_nat
    ) ** 3
    z = x / (t * s.user_bandwidth)
    radio = t * s.noise_to_gain * (z + z**2 / 2 if linear else np.exp(z) - 1)
    return (local / s.deadline**2 + radio) / (s.charging_time * s.harvest_gain)


def split(s, a, m, delta=None, capped=True, waiting=1):
    f, B = a.server_frequency, s.cycles_per_nat
    z = (1 - a.local_fraction) * s.task_size / (a.offload_time * s.user_bandwidth)
    server = B * ((s.server_capacitance if delta is None else delta) * f**2 + waiting * m.latency / f)
    clock = np.sqrt(
        (s.noise_to_gain * np.exp(z) / s.user_bandwidth + server / m.energy) / (3 * s.user_capacitance * B)
    )
    return np.minimum(clock, s.user_max_frequency if capped else np.inf) * s.deadline / (s.task_size * B)


def cooling(s, heat, limit=True, threshold=True):
    crossing = np.sqrt(s.chiller_coefficient / (3 * s.air_coefficient))
    air = min(heat, s.air_capacity if limit else np.inf, crossing if threshold else np.inf)
    return s.air_coefficient * air**3 + s.chiller_coefficient * (heat - air)


def cycles(s, share):
    return share * s.task_size * s.cycles_per_nat


def with_pi(s, a, m):
    return time(s, a, m, price=(1 + m.wpt_power / s.charging_time) / s.harvest_gain)


RIGHT = [
    ("offload_time", time),
    ("offload_time", with_pi),
    ("offload_time", lambda s, a, m: np.minimum(time(s, a, m), s.deadline)),
    ("wpt_power", power),
    ("server_frequency", lambda s, a, m: cycles(s, 1 - a.local_fraction) / (s.deadline - a.offload_time)),
    ("server_frequency", lambda s, a, m: cycles(s, 1 - a.local_fraction) / (s.deadline - time(s, a, m))),
    ("user_frequency", lambda s, a, m: cycles(s, a.local_fraction) / s.deadline),
    ("split", split),
    ("cooling_power", cooling),
]
WRONG = [
    ("offload_time", lambda s, a, m: time(s, a, m, gain=s.uplink_gain[0])),
    ("offload_time", lambda s, a, m: time(s, a, m, gain=s.downlink_gain)),
    ("offload_time", lambda s, a, m: time(s, a, m, price=1 / s.harvest_gain)),
    ("offload_time", lambda s, a, m: time(s, a, m, band=s.bandwidth)),
    ("offload_time", lambda s, a, m: time(s, a, m, share=a.local_fraction)),
    ("offload_time", lambda s, a, m: a.offload_time),
    ("offload_time", lambda s, a, m: np.nan),
    ("wpt_power", lambda s, a, m: power(s, a, m, k=s.server_capacitance)),
    ("wpt_power", lambda s, a, m: power(s, a, m, linear=True)),
    ("wpt_power", lambda s, a, m: a.wpt_power * 1.0001),
    ("server_frequency", lambda s, a, m: cycles(s, a.local_fraction) / (s.deadline - a.offload_time)),
    ("server_frequency", lambda s, a, m: cycles(s, 1 - a.local_fraction) / (s.slot - a.offload_time)),
    ("user_frequency", lambda s, a, m: cycles(s, 1 - a.local_fraction) / s.deadline),
    ("user_frequency", lambda s, a, m: cycles(s, a.local_fraction) / s.slot),
    ("split", lambda s, a, m: split(s, a, m, delta=s.user_capacitance)),
    ("split", lambda s, a, m: split(s, a, m, capped=False)),
    ("split", lambda s, a, m: split(s, a, m, waiting=0)),
    ("cooling_power", lambda s, heat: cooling(s, heat, limit=False)),
    ("cooling_power", lambda s, heat: cooling(s, heat, threshold=False)),
    ("cooling_power", lambda s, heat: min(10 * heat**3, 0.3 * heat)),
]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("quantity", "formula"), RIGHT)
def test_a_right_formula_passes_with_nothing_left_untested(quantity, formula, seed):
    check = find_counterexample(quantity, formula, seed=seed)
    assert (check.verdict, check.scenario) == ("holds", None)
    assert "Not tested" not in check.evidence
    assert check_formula(TABLE3, quantity, formula).verdict == "holds"


@pytest.mark.parametrize(("quantity", "formula"), WRONG)
def test_a_wrong_formula_gets_a_small_counterexample(quantity, formula):
    check = find_counterexample(quantity, formula)
    assert check.verdict == check_formula(check.scenario, quantity, formula).verdict == "fails"
    assert check.scenario.users <= 3


@pytest.mark.parametrize(
    ("index", "words"), [(0, "between users in .*uplink_gain"), (7, "k against δ"), (17, "P_a max")]
)
def test_one_scenario_says_what_it_left_untested(index, words):
    check = check_formula(TABLE3, *WRONG[index])
    assert check.verdict == "holds" and re.search(f"Not tested.*{words}", check.evidence)


def test_no_symmetric_point_is_chosen():
    assert check_formula(Scenario(), *WRONG[12]).verdict == "fails"
    assert "a against 1 - a" in check_formula(Scenario(), *WRONG[12], split=0.5).evidence


def test_rounding_at_the_branch_point_is_told_from_a_wrong_derivation():
    edge = Scenario(task_size=2191.5)
    check = check_formula(edge, "offload_time", time)
    assert (check.verdict, "rounding" in check.evidence) == ("holds", True)
    assert check_formula(edge, "offload_time", lambda s, a, m: 1.0001 * time(s, a, m)).verdict == "fails"
