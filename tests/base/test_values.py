"""Complex numbers, pandas' labels and Pint's units, wherever a value is taken."""

import datetime
import io
import pickle

import numpy as np
import pandas as pd
import pint
import pytest
from cases import TABLE3
from pytest import approx

import cvxmec
from cvxmec import Allocation, InputError, Scenario, conic, monte_carlo, solve, solve_many, sweep

Q = pint.UnitRegistry().Quantity
H = np.array([[1e-2 + 1e-2j, 2e-2j]])


@pytest.mark.parametrize(
    "call",
    [
        lambda: Scenario(uplink_gain=H[0]),
        lambda: Scenario(uplink_gain=H[0].tolist()),
        lambda: Scenario(uplink_gain=H[0, 0]),
        lambda: Scenario(users=2).replace(uplink_gain=H[0]),
        lambda: solve_many({"downlink_gain": H}),
        lambda: solve_many(pd.DataFrame({"downlink_gain": H[0]})),
        lambda: monte_carlo(Scenario(), H),
    ],
)
def test_complex_gains_are_refused(call):
    with pytest.raises(InputError, match=r"complex.*\|h\|²"):
        call()


def test_series_are_paired_by_label():
    tasks, gains = pd.Series({"a": 3000, "b": 5000}), pd.Series({"b": 1e-6, "a": 1e-7})
    scenario = Scenario(task_size=tasks, uplink_gain=gains)
    assert (
        scenario
        == Scenario(task_size=[3000, 5000], uplink_gain=[1e-7, 1e-6])
        == Scenario(task_size=tasks).replace(uplink_gain=gains)
    )
    assert pickle.loads(pickle.dumps(scenario)).names == ("a", "b")
    split = pd.Series({"b": 0.2, "a": 0.7})
    assert solve(scenario, split).allocation.local_fraction.tolist() == [0.7, 0.2]
    assert Allocation.tight(scenario, split, 0.1).local_fraction.tolist() == [0.7, 0.2]
    by_problem = solve_many({"task_size": tasks, "uplink_gain": gains})
    assert by_problem["energy"][0] == solve(Scenario(task_size=3000, uplink_gain=1e-7)).objective
    assert Scenario(
        task_size=pd.Series([1, 2]), cycles_per_nat=pd.Series([9, 8], [1, 0])
    ).cycles_per_nat.tolist() == [8, 9]
    with pytest.raises(InputError, match="labels"):
        Scenario(task_size=tasks, uplink_gain=gains.rename({"a": "c"}))


def test_quantities_are_converted():
    assert Allocation.tight(TABLE3, Q(50, "percent"), Q(90, "ms")).offload_time == approx(np.full(5, 0.09))
    typed = Scenario(
        slot=datetime.timedelta(milliseconds=150),
        bandwidth=Q(2, "MHz"),
        max_wpt_power=Q(40, "dBm"),
        task_size=[Q(8, "kbit"), Q(1, "kB")],
        cycles_per_bit=Q(700, "cycle/bit"),
        uplink_gain=Q(np.array([-70.0, -60.0]), "dB"),
    )
    text = Scenario(
        slot=0.15,
        bandwidth=2e6,
        max_wpt_power=10,
        task_size="8 kbit",
        cycles_per_bit=700,
        uplink_gain=[1e-7, 1e-6],
    )
    assert solve(typed).objective == approx(solve(text).objective, rel=1e-12)
    assert sweep(TABLE3, {"slot": Q(np.array([150, 200]), "ms")}, schemes=["optimal"])[
        "slot"
    ].tolist() == approx([0.15, 0.2])
    assert conic.cpu_energy(1e6, 1e-26, Q(2, "GHz")).value == approx(4e-2)
    best = vars(solve(TABLE3).allocation)
    assert cvxmec.certify(TABLE3, best | {"wpt_power": Q(1e3 * best["wpt_power"], "mW")}).status == "optimal"
    with pytest.raises(InputError, match="wrong unit"):
        Scenario(slot=Q(2, "GHz"))


def test_any_si_prefix():
    assert Scenario(noise_power="4 aW", slot="2 ds", server_max_frequency="1 PHz") == Scenario(
        noise_power=4e-18, slot=0.2, server_max_frequency=1e15
    )
    with pytest.raises(InputError, match="not a unit"):
        Scenario(task_size="5 dB")


def test_results_print_as_short_tables_with_names_kept_as_text(monkeypatch):
    scenario = Scenario(
        task_size=pd.Series(3500.0, [f"<b>{n}" for n in range(500)]), max_wpt_power=1e5, bandwidth=5e8
    )
    result = solve(scenario)
    shown = [
        scenario,
        result,
        cvxmec.certify(scenario, result.allocation),
        cvxmec.Model(TABLE3),
        cvxmec.verify(TABLE3)[0],
    ]
    for thing in shown:
        lines = str(thing).splitlines()
        assert len(lines) < 25 and max(map(len, lines)) <= 100
        assert "<table>" in thing._repr_html_() and "<b>" not in thing._repr_html_()
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert str(scenario).isascii() and "phi = 0.4" in str(scenario)
