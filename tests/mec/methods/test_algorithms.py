"""The paper's own algorithms, and its baselines."""

import numpy as np
import pytest
from cases import FEASIBLE, TABLE3, drawn, each, problem
from pytest import approx

from cvxmec import Scenario, baselines, solve


@pytest.mark.parametrize("steps", ["constant", "diminishing"])
@pytest.mark.parametrize(
    ("scenario", "split"),
    [
        (Scenario(), 0.5),
        (TABLE3, 0),
        (TABLE3, 1),
        *map(problem, ("frequency-cap-half", "idle-user-half", "drawn-fixed-6")),
    ],
)
def test_subgradient_converges(scenario, split, steps):
    result = solve(scenario, split, method="subgradient", steps=steps, tolerance=1e-4)
    assert (result.status, result.solver_status) == ("optimal", "converged")
    assert len(result.history) == result.iterations
    assert max(entry["bound"] for entry in result.history) <= result.lower_bound * (1 + 1e-12)


def test_subgradient_cut_short_says_so():
    result = solve(TABLE3, 0.5, method="subgradient", max_iterations=2)
    assert (result.status, result.solver_status) == ("inaccurate", "iteration_limit")


@each([case for case in FEASIBLE if case["split"] is None])
def test_alternating_descends_to_the_optimum(case):
    result = solve(*problem(case), method="alternating")
    assert result.status == "optimal"
    assert result.energy.total == approx(case["energy"], rel=1e-6, abs=0)
    assert (np.diff([entry["energy"] for entry in result.history]) < 0).all()


@pytest.mark.parametrize(("start", "excess"), [(0, 0.45), (0.5, 0.044), (0.9, 0.23)])
def test_the_printed_load_step_stalls(start, excess):
    result = solve(TABLE3, method="alternating", load_step=35, safeguard=False, start=start)
    assert result.status == "inaccurate"
    assert result.energy.total / result.lower_bound - 1 == approx(excess, rel=0.01)


def test_only_the_safeguard_leaves_a_local_start():
    assert solve(TABLE3, method="alternating", start="local").status == "optimal"
    assert solve(TABLE3, method="alternating", start="local", safeguard=False).status == "inaccurate"


@pytest.mark.parametrize("family", ["caps", "edge"])
def test_algorithm_1_finds_a_start_between_tight_caps(family):
    for scenario, _ in drawn(family, 14, joint=True):
        assert solve(scenario, method="alternating").status == solve(scenario).status


def test_algorithm_1_tells_by_itself_which_side_of_the_edge_a_problem_is_on():
    claims = {
        (solve(scenario).status, solve(scenario, method="alternating").solver_status)
        for scenario, _ in drawn("edge", 10, True)
    }
    assert claims == {("optimal", "converged"), ("infeasible", "infeasible")}


def test_an_infeasible_start_is_not_an_infeasible_problem():
    result = solve(*problem("barely-enough-power-joint"), method="alternating", safeguard=False)
    assert (result.status, result.solver_status) == ("failed", "no_feasible_start")


@pytest.mark.parametrize("inner", [{"inner": "conic"}, {"solver": "ECOS"}, {"inner": "subgradient"}])
def test_any_fixed_split_method_works_inside(inner):
    assert solve(TABLE3, method="alternating", **inner).status == "optimal"


def test_baselines():
    hot = Scenario.preset("hot")
    results = baselines(hot)
    assert [results[name].allocation.local_fraction[0] for name in ("local", "half", "full")] == [1, 0.5, 0]
    unaware, best = results["cooling_unaware"], results["optimal"]
    free = solve(hot.replace(air_coefficient=0, chiller_coefficient=0))
    assert unaware.energy.total - unaware.energy.cooling == approx(free.energy.total)
    assert unaware.energy.cooling > best.energy.cooling
    assert unaware.gap == approx(1 - best.energy.total / unaware.energy.total)
    assert unaware.status == "inaccurate"
