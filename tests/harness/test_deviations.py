"""True errors on users' problems, and heuristics."""

import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
from pytest import approx

from cvxmec import bench, solve
from cvxmec.harness.deviations import own_errors

MODEL = """
import cvxpy as cp, numpy as np
GAIN = np.array([3e3, 1e2, 30.0])
def build():
    power = cp.Variable(3, nonneg=True)
    return cp.Problem(cp.Maximize(1e6 * cp.sum(cp.log1p(cp.multiply(GAIN, power)))), [cp.sum(power) <= 0.2])
def equal(problem, split, tolerance):
    return {problem.variables()[0]: np.full(3, 0.2 / 3)}
"""
SUITE = """
tolerances = [1e-3]
repeats = 1
instances = [{problem = "model.py:build"}]
solvers = [{solver = "SCS"}, {solver = "SCS", options = {polish = true}},
           {function = "model.py:equal", claims = "feasible"}]
"""


def test_errors_are_against_a_polished_answer_and_a_heuristic_is_not_punished(tmp_path, monkeypatch, cli):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "suite.toml").write_text(SUITE)
    monkeypatch.setattr(sys, "path", [*sys.path, Path("elsewhere")])  # a worker is given this too
    rows = bench(tmp_path / "suite.toml", out := tmp_path / "out").set_index("name")
    plain, polished, equal = (rows.loc[name] for name in ("SCS", "SCS polished", "equal"))
    assert 1e-12 < plain["raw_variable_error"] < 0.1 and 1e-12 < plain["raw_multiplier_error"] < 0.1
    assert polished["variable_error"] < 1e-12 and polished["multiplier_error"] < 1e-12
    level = (0.2 + 1 / 3e3 + 1 / 1e2 + 1 / 30) / 3
    best = np.log(level * np.array([3e3, 1e2, 30])).sum()
    got = np.log1p(0.2 / 3 * np.array([3e3, 1e2, 30])).sum()
    assert (
        equal["success"] and not equal["false_optimal"] and equal["gap"] == approx(best / got - 1, rel=1e-2)
    )
    advice = cli("report", out).stdout.partition("Rows:")[0]
    assert "SCS" in advice and "equal" not in advice  # it is the fastest, and claims no optimum
    assert (
        "Worst gap" in (out / "report.html").read_text("utf-8") and (out / "figures" / "errors.png").exists()
    )
    assert str(tmp_path) not in (out / "runs.jsonl").read_text()


def test_the_multiplier_of_a_slack_constraint_has_no_relative_error():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [cp.sum(x) <= 1, x <= 5])
    found = own_errors(problem, solve(problem), {}, 10)
    assert 0 < found["multiplier_error"] < 1e-2 and 0 < found["raw_multiplier_error"] < 1e-2
