"""Each conic subproblem against its closed form or numerical twin."""

from dataclasses import replace

import numpy as np
import pytest
from cases import TABLE3, problem
from pytest import approx

from cvxmec import solve
from cvxmec.conic import subproblems
from cvxmec.mec.dual import closed_forms

pytestmark = pytest.mark.parametrize("solver", ["CLARABEL", "ECOS"])


@pytest.fixture(
    params=["plain-half", "idle-user-half", "on-the-kink-half", "drawn-fixed-3", "drawn-fixed-15"]
)
def point(request):
    scenario, split = problem(request.param)
    result = solve(scenario, split)
    return scenario, result.allocation, result.multipliers


@pytest.mark.parametrize(
    ("keys", "heat", "air"),
    [({}, 0.04, 0.04), ({}, 3.0, 0.1), ({"air_capacity": 0.02}, 3.0, 0.02), ({"air_capacity": 0}, 1.0, 0)],
)
def test_cooling_split(solver, keys, heat, air):
    assert subproblems.cooling_split(TABLE3.replace(**keys), heat).solve(solver) == approx(air, rel=1e-3)


def test_offload_time(solver, point):
    s, a, m = point
    m = replace(m, latency=3 * m.latency)
    expected = closed_forms.offload_time(s, a.local_fraction, m.energy, m.latency)
    assert subproblems.offload_time(s, a.local_fraction, m).solve(solver) == approx(expected, rel=2e-3)


def test_wpt_power(solver, point):
    s, a, m = point
    m = replace(m, energy=m.energy * np.resize([0.5, 2], s.users))
    expected = closed_forms.wpt_power(s, m.energy, m.wpt_power, a.wpt_power)
    assert subproblems.wpt_power(s, m).solve(solver) == approx(expected, abs=1e-6 * s.max_wpt_power)


@pytest.mark.parametrize("factor", [1, 5])
def test_server_frequency(solver, point, factor):
    s, a, m = point
    m = replace(m, latency=factor * m.latency)
    expected, _ = closed_forms.server_frequency(s, a.local_fraction, m.latency, m.server_frequency)
    found = subproblems.server_frequency(s, a.local_fraction, m).solve(solver)
    # Heat couples the users, so one with a millionth of the cost is resolved on the others' scale.
    assert found == approx(expected, abs=2e-4 * expected.max())


def test_load_steps(solver, point):
    s, a, m = point
    working = s.task_size > 0
    constrained = subproblems.load_step_constrained(s, a).solve(solver)
    lagrangian = subproblems.load_step_lagrangian(s, a, m).solve(solver)
    assert constrained[working] == approx(closed_forms.load_step_constrained(s, a)[working], abs=1e-3)
    assert lagrangian[working] == approx(closed_forms.load_step_lagrangian(s, a, m)[working], abs=1e-3)
