"""What an editor is told of our verbs. `make lint` has mypy check this file, which is never run."""

from typing import assert_type

import cvxmec
from cvxmec.base.subjects import AnyProblem


def check(scenario: cvxmec.Scenario, model: cvxmec.Model, problem: AnyProblem) -> None:
    assert_type(cvxmec.solve(scenario), cvxmec.Result)
    assert_type(cvxmec.solve(model, solver="SCS"), cvxmec.Result)
    assert_type(cvxmec.solve(problem, polish=True), cvxmec.Solution)
    assert_type(cvxmec.certify(scenario, {}), cvxmec.Certificate)
    assert_type(cvxmec.certify(problem, {}), cvxmec.PointCertificate)
    assert_type(cvxmec.compare(model), list[cvxmec.Result])
    assert_type(cvxmec.compare(problem), list[cvxmec.Solution])
