"""The compiled audit, against the constraints as NumPy states them."""

from dataclasses import replace

import numpy as np
import pytest
from cases import TABLE3, drawn
from pytest import approx

from cvxmec import Allocation, solve
from cvxmec.mec.system import audit


@pytest.mark.parametrize("joint", [False, True])
def test_violations_are_those_of_the_constraints_sides(joint):
    rng = np.random.default_rng(0)
    for scenario, split in drawn("mixed", 20, joint):
        best = np.array([*vars(solve(scenario, split).allocation).values()])
        moved = Allocation(*best * rng.uniform(0.7, [[1], [1.3], [1.3], [1.3], [1.3]], best.shape))
        found = audit.audit_of(scenario, moved).violations
        for name, (used, allowed) in audit.constraint_sides(scenario, moved).items():
            excess = 1 - allowed / np.maximum(used, 1e-300) if name == "energy" else used / allowed - 1
            assert found[name] == approx(np.max(excess, where=used > allowed, initial=0), abs=1e-12)
        assert found["bounds"] == 0


@pytest.mark.parametrize("field", Allocation.__annotations__)
@pytest.mark.parametrize(("factor", "violation"), [(np.nan, np.inf), (np.inf, np.inf), (-1, 1)])
@pytest.mark.parametrize("user", [0, 4])
def test_a_senseless_value_is_out_of_bounds(field, factor, violation, user):
    best = solve(TABLE3, 0.5).allocation
    values = getattr(best, field).copy()
    values[user] = factor * values.max()
    assert audit.audit_of(TABLE3, replace(best, **{field: values})).violations["bounds"] == violation
