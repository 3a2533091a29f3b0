"""What a changed Model reports, by plain physics."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from cvxmec import Model, Scenario, baselines
from cvxmec.cookbook import band_shares, cooling_curve, deadlines, sending_in_turns, transmit_power_cap

S = Scenario(task_size=[3e3, 5e3, 4e3], server_capacitance=1e-24)


def test_clocks_meet_each_users_own_deadline():
    result, own = deadlines.vary(S).solve(), S.deadline * np.linspace(0.6, 1, 3)
    a, cycles = result.allocation, S.task_size * S.cycles_per_nat
    assert result.status == "optimal"
    assert a.local_fraction * cycles / a.user_frequency == approx(own, rel=1e-4)
    assert (a.offload_time + (1 - a.local_fraction) * cycles / a.server_frequency <= own * (1 + 1e-9)).all()


def test_a_replaced_cost_is_the_one_that_is_reported():
    result = cooling_curve.vary(S).solve()
    heat = 1e-24 * np.sum(result.allocation.server_frequency**3)
    assert result.energy.cooling == approx(S.deadline * (0.2 * heat + 4 * heat**2), rel=1e-9)
    assert result.energy.total == approx(result.objective, rel=1e-9)


def test_a_cost_that_was_cut_loose_is_not_shown_as_the_papers():
    model = Model(S, 0.5)
    model.remove_constraint("cooling")
    model.set_objective(cp.sum(model.wpt_power))
    assert np.isnan(model.solve().energy.cooling)


def test_a_cap_on_transmit_power_with_a_free_split():
    result = transmit_power_cap.vary(S).solve()
    a = result.allocation
    efficiency = (1 - a.local_fraction) * S.task_size / (S.user_bandwidth * a.offload_time)
    assert result.status == "optimal" and (S.noise_to_gain * np.expm1(efficiency) <= 2e-4 * (1 + 1e-9)).all()


@pytest.mark.parametrize("split", [None, 0.5])
def test_shares_of_the_band_do_no_worse_than_equal_ones(split):
    result = band_shares.vary(S, split).solve()
    assert result.status == "optimal" and result.objective <= Model(S, split).solve().objective * (1 + 1e-6)


def test_a_change_to_the_latency_applies_where_nobody_offloads():
    local = baselines(s := S.replace(task_size=2e3), model=sending_in_turns.vary)["local"]
    assert local.objective == approx(Model(s, 1.0).solve().objective, rel=1e-6)
