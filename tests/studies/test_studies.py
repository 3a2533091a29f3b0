import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from cases import CASES, TABLE3, problem
from pytest import approx
from scipy import stats

from cvxmec import (
    InputError,
    Model,
    Scenario,
    baselines,
    best_wpt_fraction,
    certify,
    draw_gains,
    monte_carlo,
    solve,
    solve_many,
    sweep,
)


def test_a_batch_of_unlike_sizes_keeps_its_order():
    cases = [case for case in CASES if case["split"] is None]
    frame = solve_many(problem(case)[0] for case in cases)
    assert frame["status"].tolist() == [case["status"] for case in cases]
    assert frame["energy"].tolist() == approx(
        [case.get("energy", np.nan) for case in cases], rel=1e-10, nan_ok=True
    )


def test_arrays_give_the_answers_of_single_solves_on_any_number_of_threads():
    rng = np.random.default_rng(0)
    arrays = {
        "task_size": rng.uniform(0, 6000, (9000, 3)),
        "max_wpt_power": rng.uniform(0.5, 5, 9000),
        "slot": "0.2 s",
    }
    for split in (None, rng.random((9000, 3))):
        one, three = (solve_many(arrays, split, threads=n, allocations=True) for n in (1, 3))
        pd.testing.assert_frame_equal(one, three, check_exact=True)
        assert set(one["status"]) == {"optimal", "infeasible"}
        for row in range(0, 9000, 300):
            scenario = Scenario(
                task_size=arrays["task_size"][row], max_wpt_power=arrays["max_wpt_power"][row]
            )
            single = solve(scenario, None if split is None else split[row])
            assert single.status == one["status"][row]
            expected = single.allocation.wpt_power[2] if single.allocation else np.nan
            np.testing.assert_equal(one["wpt_power_2"][row], expected)


def test_a_dataframe_keeps_its_index_and_any_method_gives_the_same_columns():
    table = pd.DataFrame({"users": [2, 3, 2], "task_size": [3000, 3500, 1e5]}, index=list("abc"))
    dual, conic = (solve_many(table, 0.5, method=method) for method in ("dual", "conic"))
    assert list(dual.columns) == list(conic.columns)
    assert dual["status"].to_dict() == {"a": "optimal", "b": "optimal", "c": "infeasible"}
    pd.testing.assert_series_equal(dual["energy"], conic["energy"], rtol=1e-6)
    assert solve_many([]).empty
    by_user = solve_many(pd.DataFrame({"task_size": [[3000, 3000], ["3 knat", 0]]}), 0.5)
    assert by_user["energy"][0] == dual["energy"]["a"] > by_user["energy"][1]


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"task_size": np.ones((4, 2)), "slot": np.ones(3)}, "do not agree"),
        ({"task_size": np.array([[1, 2], [3, -4]])}, r"task_size\[1, 1\] = -4"),
        ({"slot": np.ones((2, 2))}, "one value per problem"),
        ({"slot": np.ones(100), "users": 10**6}, "limit"),
    ],
)
def test_bad_arrays_are_refused(arrays, words):
    with pytest.raises(InputError, match=words):
        solve_many(arrays)


def test_a_sweep_is_the_baselines_at_each_point():
    base = Scenario.preset("hot").replace(noise_density="-120 dBm/Hz")
    calls = []
    frame = sweep(
        base, {"users": [2, 9], "bandwidth": ["4 MHz", 9e6]}, progress=lambda *count: calls.append(count)
    )
    assert calls[-1] == (20, 20)
    assert "infeasible" in set(frame["status"])
    for row in frame.itertuples():
        result = baselines(base.replace(users=row.users, bandwidth=row.bandwidth))[row.scheme]
        assert row.status == result.status
        assert row.energy == approx(result.energy.total if result.energy else np.nan, rel=1e-12, nan_ok=True)


@pytest.mark.parametrize("method", ["conic", "subgradient", "alternating"])
def test_any_method_can_sweep(method):
    found, exact = (sweep(TABLE3, {"slot": [0.2]}, method=name) for name in (method, "dual"))
    assert found["energy"].tolist() == approx(exact["energy"].tolist(), rel=1e-5)


def test_a_huge_sweep_is_refused_at_once():
    with pytest.raises(InputError, match="over the limit"):
        sweep(TABLE3, {"slot": range(1, 10**6), "task_size": range(10**9)})


@pytest.mark.parametrize(("fading", "k"), [("rayleigh", 0), ("rician", 10)])
def test_gains_have_their_law(fading, k):
    settings = {"fading": fading, "rician_k": "10 dB", "distance": [1, 2], "path_loss_exponent": 3, "seed": 4}
    downlink, uplink = draw_gains(Scenario(users=2), 20_000, **settings)
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(np.sqrt(downlink[:, 0] / 1e-3), law.cdf).pvalue > 0.01
    assert stats.kstest(np.sqrt(uplink[:, 1] * 8 / 1e-7), law.cdf).pvalue > 0.01
    assert (draw_gains(Scenario(users=2), 5, **settings)[0] == downlink[:5]).all()


def test_monte_carlo_counts_infeasible_draws_and_exports_labels(tmp_path):
    downlink, uplink = draw_gains(TABLE3, 200, seed=1)
    study = monte_carlo(TABLE3, downlink, uplink, schemes=["optimal", "local"])
    scenarios = [
        TABLE3.replace(downlink_gain=h, uplink_gain=g) for h, g in zip(downlink, uplink, strict=True)
    ]
    energies = [result.energy.total for result in map(solve, scenarios) if result.energy]
    summary = study.summary.iloc[0]
    assert 0 < summary["infeasible_share"] == approx(1 - len(energies) / 200)
    interval = stats.t.interval(0.95, len(energies) - 1, np.mean(energies), stats.sem(energies))
    assert (summary["ci_low"], summary["ci_high"]) == approx(interval)
    assert len(study.draws) == 400

    study.export_labels(tmp_path / "labels.npz")
    study.export_labels(tmp_path / "labels.csv")
    labels, table = dict(np.load(tmp_path / "labels.npz")), pd.read_csv(tmp_path / "labels.csv")
    row = int(np.argmax(labels["status"] == "optimal"))
    allocation = {name: labels[name][row] for name in solve(TABLE3).to_dict()["allocation"]}
    assert certify(scenarios[row], allocation).status == "optimal"
    assert table["offload_time_4"].isna().tolist() == (labels["status"] == "infeasible").tolist()


@pytest.mark.parametrize(
    ("scenario", "split"),
    [
        (TABLE3, None),
        (Scenario(), None),
        (TABLE3, "half"),
        problem("drawn-joint-18"),
        (Scenario(max_wpt_power=0.475), None),
    ],
)
def test_the_best_wpt_fraction_beats_a_fine_grid(scenario, split):
    best = best_wpt_fraction(scenario, split)
    grid = sweep(scenario, {"wpt_fraction": np.linspace(1e-4, 0.99, 20_000)}, schemes=[split or "optimal"])
    winner = grid.loc[grid["energy"].idxmin()]
    assert best.status == "optimal"
    assert best.energy.total <= winner["energy"] * (1 + 1e-9)
    assert best.scenario.wpt_fraction == approx(winner["wpt_fraction"], abs=1e-4)


def test_no_wpt_fraction_may_do():
    assert best_wpt_fraction(TABLE3.replace(max_wpt_power=0.01)).status == "infeasible"


def capped_by_hand(scenario):
    model = Model(scenario.replace(max_wpt_power=1e6), 0.5)
    model.add_constraint(cp.sum(model.wpt_power) <= scenario.max_wpt_power)
    return model


def test_a_variation_gets_its_studies():
    frame = sweep(TABLE3, {"task_size": [3000, 9000]}, model=capped_by_hand, schemes=["half"])
    assert frame["scheme"].tolist() == ["capped_by_hand", "half"] * 2
    assert frame["status"].tolist() == ["optimal"] * 2 + ["infeasible"] * 2
    assert frame["objective"][0] == approx(frame["objective"][1], rel=1e-6)
    summary = monte_carlo(TABLE3, *draw_gains(TABLE3, 6), model=capped_by_hand, schemes=["half"]).summary
    assert summary["mean_objective"][0] == approx(summary["mean_energy"][1], rel=1e-6)
    best, exact = best_wpt_fraction(TABLE3, model=capped_by_hand), best_wpt_fraction(TABLE3, 0.5)
    assert best.objective == approx(exact.objective, rel=1e-5)


def test_a_plain_problem_gets_its_studies():
    def product(s):
        x = cp.Variable()
        return cp.Problem(cp.Maximize(x), [x <= s.charging_time * s.deadline])

    assert sweep(TABLE3, {"slot": [1, 2]}, model=product)["objective"].tolist() == approx([0.24, 0.96])
    assert best_wpt_fraction(TABLE3, model=product).scenario.wpt_fraction == approx(0.5, abs=1e-3)


def test_chunks_on_disk_give_the_same_study(monkeypatch, tmp_path):
    def study():
        return monte_carlo(TABLE3, *draw_gains(TABLE3, 50), schemes=["optimal", "cooling_unaware"])

    whole = study()
    monkeypatch.setattr("cvxmec.mec.system.batch._CHUNK", 35)
    monkeypatch.setattr("cvxmec.studies.spool.IN_MEMORY", 0)
    chunked = study()
    pd.testing.assert_frame_equal(whole.draws, chunked.draws, check_exact=True)
    pd.testing.assert_frame_equal(whole.summary, chunked.summary, rtol=1e-12)
    chunked.export_labels(tmp_path / "labels.npz")
    np.testing.assert_equal(dict(np.load(tmp_path / "labels.npz")), whole.labels)


def test_mostly_infeasible_draws_get_a_value_that_would_do():
    gains = np.random.default_rng(0).exponential(3e-6, (200, 5))
    advice = monte_carlo(Scenario(), gains).advice
    assert "The cause is max_wpt_power = 20 W" in advice
    half, _, every = map(float, re.findall(r"(\S+) W would do", advice))
    shares = [
        monte_carlo(Scenario(max_wpt_power=cap), gains).summary["infeasible_share"][0]
        for cap in (half, every)
    ]
    assert 0.47 < shares[0] <= 0.5 and shares[1] == 0
