import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from cases import TABLE3
from pytest import approx

import cvxmec


def test_json_is_the_results_dict(cli):
    printed = json.loads(cli("solve", "table3", "--split", "half", "--json").stdout)
    expected = cvxmec.solve(TABLE3, 0.5).to_dict()
    assert set(printed.pop("timing")) == set(expected.pop("timing")) == {"build", "solver", "wall"}
    assert printed == expected


@pytest.mark.parametrize(
    ("words", "code", "text"),
    [
        ("solve table3", 0, "95.75 ms"),
        ("solve --set task_size=3500", 0, "users, slot"),
        ("solve table3 --split 0,0.5,1,1,1 --solver ecos", 0, "conic with ECOS"),
        ("solve table3 --best-wpt-fraction", 0, "wpt_fraction  0.0494"),
        ("solve table3 --method alternating --option load_step=35 --option safeguard=false", 1, "stalled"),
        ("solve table3 --set max_wpt_power=30dBm", 3, "4.26397 W"),
        ("compare table3 --set max_wpt_power=1", 3, "CLARABEL infeasible"),
        ("compare table3", 0, "alternating"),
        ("verify table3", 0, "Lemma 3"),
        ("montecarlo --draws 50 --rician-k 6dB --schemes optimal,full", 0, "95% interval"),
    ],
)
def test_results_and_exit_codes(cli, words, code, text):
    result = cli(*words.split())
    assert result.exit_code == code
    assert text in result.stdout


def test_explain_prints_identities_or_two_points(cli, tmp_path):
    (path := tmp_path / "mine.py").write_text(
        "import cvxpy as cp\nx, y = cp.Variable(name='x', pos=True), cp.Variable(name='y', pos=True)\n"
        "build = lambda: cp.Problem(cp.Minimize(x * x / y))\nother = lambda: cp.Problem(cp.Minimize(x * y))\n"
    )
    said, listed = cli("explain", f"{path}:build"), cli("explain", str(path), "--latex")
    assert said.exit_code == 0 and "x^2/y is convex for y ≥ 0" in said.stdout
    assert r"\item A product of powers: $\frac{{x}^{2}}{y}$" in listed.stdout
    refused = cli("explain", f"{path}:other", "--json")
    first, second = json.loads(refused.stdout)["witness"]
    assert refused.exit_code == 1 and (first["x"] - second["x"]) * (first["y"] - second["y"]) < 0
    assert cli("explain", "table3").exit_code == 2


@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("solve tabel3", "Did you mean 'table3'"),
        ("solve missing.toml", "missing.toml: cannot read"),
        ("solve --users .", "cannot read"),
        ("solve --set slot", "KEY=VALUE"),
        ("solve --set slot=1 --set slot=2", "twice"),
        ("solve --set slot=2GHz", "slot"),
        ("solve --set task_size=1,500", "ambiguous"),
        ("solve --set task_size=1,000,000", "ambiguous"),
        ("solve --set users_file=x", "Unknown key"),
        ("solve --set users=1000000000000", "5,000,000"),
        ("solve --split nan", "split"),
        ("solve --option tolerance=1", "not an option"),
        ("sweep --vary slot=1:2 --out a.csv", "START:STOP:COUNT"),
        ("sweep --vary slot=1:2:100000 --vary task_size=1:2:100000 --out a.csv", "limit"),
        ("sweep --vary slot=1,2 --out a.xlsx", "CSV"),
        ("sweep --vary slot=1,2 --out a.csv --plot a.txt", ".png"),
        ("montecarlo --gains g.npy --seed 1", "leave out"),
        ("bench smok --out out", "Did you mean 'smoke'"),
        ("report .", "holds no results"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, words, text):
    result = cli(*words.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert text in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("default::cvxmec.ImplausibleValueWarning")
def test_a_warning_goes_to_stderr_once(cli):
    result = cli("solve", "--set", "server_capacitance=1", "--json")
    assert result.stderr.count("warning: server_capacitance = 1 is implausible") == 1
    assert json.loads(result.stdout)["status"] == "optimal"


def test_compare_lists_the_dual_solver_first(cli):
    results = json.loads(cli("compare", "table3", "--split", "0.5", "--json").stdout)
    assert results[0]["method"] == "dual"
    assert {"CLARABEL", "ECOS", "SCS"} <= {result["solver"] for result in results}
    assert 0 < results[1]["errors"]["offload_time_error"] < 1e-3


def test_the_example_a_table_and_overrides_stack(cli, tmp_path):
    (tmp_path / "cell.toml").write_text(cli("example").stdout)
    (tmp_path / "users.csv").write_text("task_size,cycles_per_bit\n1000,700\n2000,700\n3000,700\n")
    printed = json.loads(
        cli(
            "solve", "cell.toml", "--users", "users.csv", "--set", "task_size=[4 kbit, 0, 1]", "--json"
        ).stdout
    )
    scenario = cvxmec.load_scenario("cell.toml").replace(task_size=["4 kbit", 0, 1], cycles_per_bit=700)
    assert printed["energy"]["total"] == cvxmec.solve(scenario).energy.total


def test_sweep(cli, tmp_path):
    vary = ["--vary", "task_size=1 knat:9 knat:3", "--vary", "uplink_gain=-80dB:-60dB:3"]
    assert cli("sweep", *vary, "--out", "s.csv", "--plot", "s.png").exit_code == 0
    frame = pd.read_csv("s.csv")
    assert frame["task_size"].unique() == approx([1000, 5000, 9000])
    assert frame["uplink_gain"].unique() == approx([1e-8, 1e-7, 1e-6], abs=0, rel=1e-12)
    assert len(frame) == 45
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_of_gains_sets_the_users_and_both_links(cli):
    np.save("g.npy", [[1e-3, 2e-3], [1e-12, 1e-12]])
    (summary,) = json.loads(cli("montecarlo", "--gains", "g.npy", "--json").stdout)
    scenario = cvxmec.Scenario(downlink_gain=[1e-3, 2e-3], uplink_gain=[1e-3, 2e-3])
    assert (summary["mean_energy"], summary["infeasible_share"]) == (cvxmec.solve(scenario).energy.total, 0.5)


@pytest.mark.parametrize(
    ("code", "unloaded"),
    [
        ("import cvxmec.cli", ["numpy", "numba", "pint"]),
        (
            "import cvxmec; cvxmec.solve(cvxmec.Scenario(slot='1 s')).to_dict()",
            ["cvxpy", "pandas", "matplotlib"],
        ),
    ],
)
def test_heavy_libraries_are_not_loaded(code, unloaded):
    check = f"{code}; import sys; print([name for name in {unloaded} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "[]"


def test_the_kernel_compiles_once_says_so_and_survives_a_damaged_cache(tmp_path):
    def said():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
        command = [sys.executable, "-m", "cvxmec", "solve"]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stderr

    assert (said().count("compiling"), said()) == (1, "")
    damaged = next(tmp_path.rglob("*least_frequency*.nbc"))
    damaged.write_bytes(damaged.read_bytes()[:1000])
    assert (said().count("compiling"), said()) == (1, "")
