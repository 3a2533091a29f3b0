"""What an editor is told of our verbs. `test_project` has mypy check this file, which is never run."""

from typing import assert_type

import cvxpy as cp

import cvxmec


def check(scenario: cvxmec.Scenario, model: cvxmec.Model, problem: cp.Problem) -> None:
    assert_type(cvxmec.solve(scenario), cvxmec.Result)
    assert_type(cvxmec.solve(model, solver="SCS"), cvxmec.Result)
    assert_type(cvxmec.solve(problem, polish=True), cvxmec.Solution)
    assert_type(cvxmec.certify(scenario, {}), cvxmec.Certificate)
    assert_type(cvxmec.certify(problem, {}), cvxmec.PointCertificate)
    assert_type(cvxmec.compare(model), list[cvxmec.Result])
    assert_type(cvxmec.compare(problem), list[cvxmec.Solution])
    assert_type(cvxmec.certify(model, {}), cvxmec.PointCertificate)
    assert_type(cvxmec.compare(scenario, 0.5), list[cvxmec.Result])
    assert_type(cvxmec.solve(problem).bound, float | None)
