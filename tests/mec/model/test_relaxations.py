"""What a Model's claims rest on, on Models drawn at random."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms import indicator
from pytest import approx

from cvxmec import Allocation, Model, Scenario, certify, solve
from cvxmec.engine import Box, Verifier, exact
from cvxmec.mec.families import draw
from cvxmec.mec.model.assignment import values_of
from cvxmec.mec.model.model import draft_of
from cvxmec.mec.model.relaxations import Secants

SIGNED = ("wpt_power", "offload_time", "server_frequency", "user_frequency", "local_fraction")


@pytest.mark.parametrize("seed", range(8))
@np.errstate(all="ignore")
def test_secants_allow_every_point_of_their_box_and_tangents_only_true_ones(seed):
    rng, s = np.random.default_rng(seed), draw("mixed", 29, seed, 3, True)[0]
    draft = draft_of(Model(s))
    printed, p = Verifier(draft.as_printed(), 1e-6), draft.statement
    secants, R = Secants(draft, printed.origin), p.d.R
    ties = cp.Problem(cp.Minimize(0), secants.problem.constraints[len(draft.stated().constraints) :])
    true_ties = cp.Problem(cp.Minimize(0), printed.problem.constraints[-6:])
    for _ in range(20):
        low, x, high, elsewhere = *np.sort(rng.uniform(0, R, (3, len(R))), axis=0), rng.uniform(0.01, R)
        split, time = np.ones(s.users), np.zeros(s.users)
        split[p.senders], time[p.senders] = 1 - x / R, rng.uniform(0.1, 0.9, len(R)) * s.deadline
        values = {v.id: value for v, value in values_of(draft, Allocation.tight(s, split, time)).items()}
        secants.relax(Box(low, high))
        assert Verifier(ties, 1e-6).point(values).is_feasible
        secants.restrict(secants.root, elsewhere)
        for variable in (p.f, p.e, p.root):
            values[variable.id] = values[variable.id] * rng.uniform(0.9, 3)
        assert (
            Verifier(true_ties, 1e-6).point(values).is_feasible
            or not Verifier(ties, 1e-6).point(values).is_feasible
        )


@pytest.mark.parametrize("seed", range(6))
def test_a_bound_on_a_free_split_is_under_every_fixed_one(monkeypatch, seed):
    """With a choice of the user's own and an inner problem, so that every step is taken."""
    s, used, honest = draw("mixed", 29, seed, 2, True)[0], set(), exact.objection
    monkeypatch.setattr(exact, "objection", lambda steps, *rest: used.update(steps) or honest(steps, *rest))
    airtime = np.random.default_rng(seed).uniform(0.3, 0.9) * s.deadline

    def changed(split):
        model, waived = Model(s, split), cp.Variable(2, boolean=True)
        limit = model.offload_time <= airtime + 1e6 * waived
        model.add_constraint([indicator([limit]) <= 0, cp.sum(waived) <= 1])
        return model

    result = changed("binary" if seed % 3 == 2 else None).solve(time_limit=5)
    shares = (0, 1) if seed % 3 == 2 else (0.1, 0.5, 0.9)
    fixed = [changed(list(split)).solve() for split in itertools.product(shares, repeat=2)]
    best = min((each.value for each in fixed if each.status == "optimal"), default=np.inf)
    assert best == np.inf if result.status == "infeasible" else result.bound <= best
    assert used >= {exact.SECANTS, exact.BRANCHING, exact.INNER_PROBLEMS} or result.nodes == 0


def test_a_battery_sends_no_negative_power():
    model = Model(Scenario(task_size=[3000, 4000, 5000]), 0.5)
    stored = np.array([1e-4, 0, 0])
    model.replace_constraint(
        "energy", model.local_energy + model.radio_energy <= model.harvested_energy + stored
    )
    result = model.solve()
    assert (result.status, result.allocation.wpt_power[0]) == ("optimal", approx(0, abs=1e-6))
    assert result.allocation.wpt_power.min() >= 0


@pytest.mark.parametrize("split", [0.5, None, "binary"])
@pytest.mark.parametrize("field", [*SIGNED[:3], "local_fraction", "local_time", "offloaded_nats"])
def test_no_sign_hangs_on_one_of_the_papers_constraints(field, split):
    """Each quantity is pressed down, with nothing of the paper's left to hold it."""
    model = Model(Scenario(users=2, task_size=3500), split)
    quantity = getattr(model, field)
    for name in list(model.constraints):
        model.remove_constraint(name)
    model.set_objective(1 + cp.sum(quantity))
    result = model.solve(time_limit=5)
    assert result.status != "unbounded" and (result.bound is None or result.bound >= 1 - 1e-6)
    assert result.allocation is None or all(
        np.min(getattr(result.allocation, name)) >= -1e-13 for name in SIGNED
    )


@pytest.mark.parametrize("split", [0.5, None, "binary"])
@pytest.mark.parametrize("change", [False, True])
def test_a_models_claims_come_from_the_verifier(monkeypatch, split, change):
    model = Model(s := Scenario(users=2, task_size=3500), split)
    if change:
        model.add_cost(1e-3 * cp.sum(model.offload_time))
    best = model.solve()
    assert best.status == certify(model, best.allocation).status == "optimal"
    monkeypatch.setattr(exact, "objection", lambda *_: "it says so")
    for answer in (model.solve(), certify(model, best.allocation)):
        assert (answer.status, answer.bound) == ("inaccurate", None)
    assert Model(s.replace(max_wpt_power=1e-6), split).solve().status == "failed"
    assert solve(s, split).status == "optimal"


def test_the_physical_audit_can_withhold_a_claim(monkeypatch):
    model = Model(Scenario(users=2, task_size=3500), 0.5)
    model.add_cost(1e-3 * cp.sum(model.offload_time))
    monkeypatch.setattr("cvxmec.mec.model.routes.audited", lambda *_: {"energy": 1e-3})
    result = model.solve()
    assert result.status == "inaccurate" and "a second check finds that it breaks energy" in result.message


def test_a_model_without_cooling_certifies_its_own_answer():
    model = Model(Scenario.preset("table3"), 0.5)
    model.remove_constraint("cooling")
    assert certify(model, model.solve().allocation).status == "optimal"
    assert model.local_time.value == approx(model.scenario.deadline)
