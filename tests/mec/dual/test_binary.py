"""A binary split, against trying every choice of modes."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from cases import drawn
from pytest import approx

from cvxmec import InputError, Model, Scenario, certify, solve, solve_many
from cvxmec.mec.families import draw


def by_enumeration(s):
    splits = np.array(list(itertools.product((0.0, 1.0), repeat=s.users)))
    return solve_many([s] * len(splits), splits)["energy"].min()


def check(result, best):
    if np.isnan(best):
        assert result.status == "infeasible"
    else:
        assert (result.status, result.objective) == ("optimal", approx(best, rel=1e-6)), result.message
        assert result.lower_bound <= best * (1 + 1e-12) and set(result.allocation.local_fraction) <= {0, 1}


@pytest.mark.parametrize("family", ["mixed", "caps", "kink"])
def test_scenarios(family):
    for index in range(45):
        s = draw(family, 0, index, 1 + index % 9, True)[0]
        looser = s.replace(
            max_wpt_power=3 * s.max_wpt_power, server_max_frequency=1.5 * s.server_max_frequency
        )
        for each in (s, looser):
            check(solve(each, "binary"), by_enumeration(each))


def test_identical_users_need_few_nodes():
    s = Scenario(users=100, task_size=6e3, bandwidth=1e8, max_wpt_power=1e4, server_max_frequency=3e9)
    splits = (np.arange(100) >= np.arange(101)[:, None]) * 1.0
    check(result := solve(s, "binary"), solve_many([s] * 101, splits)["energy"].min())
    assert result.nodes < 2 * s.users and 0 < result.allocation.local_fraction.sum() < 100


@pytest.mark.parametrize("index", range(8))
def test_a_model_with_its_caps_retyped(index):
    s = draw("caps", 1, index, 2 + index % 4, True)[0]
    s = s.replace(max_wpt_power=3 * s.max_wpt_power, server_max_frequency=1.5 * s.server_max_frequency)
    model = Model(s.replace(server_max_frequency=1e30), "binary")
    model.add_constraint(cp.sum(model.server_frequency) <= s.server_max_frequency)
    check(model.solve(), best := by_enumeration(s))
    check(solve(s, "binary", solver="ECOS"), best)


def test_a_policy_is_judged_against_the_binary_optimum():
    s = Scenario(task_size=[3e3, 9e3, 6e3], max_wpt_power=100)
    best, other = solve(s, "binary"), solve(s, [0, 0, 1])
    for subject, options in ((s, {"split": "binary"}), (Model(s, "binary"), {})):
        assert certify(subject, best.allocation, **options).status == "optimal"
        assert certify(subject, other.allocation, **options).gap == approx(
            1 - best.objective / other.objective, rel=1e-4
        )
        assert certify(subject, solve(s).allocation, **options).violations["split"] > 0.01


def test_batches_and_refusals():
    scenarios = [s for s, _ in drawn("mixed", 6, True)]
    table = solve_many(scenarios, "binary")
    assert table["energy"].tolist() == approx([by_enumeration(s) for s in scenarios], rel=1e-6, nan_ok=True)
    with pytest.raises(InputError, match="no binary split"):
        solve(scenarios[0], "binary", method="ipopt")
