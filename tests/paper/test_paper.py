import pandas as pd
import pytest
from cases import TABLE3, problem

from cvxmec import Scenario, reproduce, verify
from cvxmec.mec.dual import closed_forms


def verdicts(*arguments):
    return {check.claim: check.verdict for check in verify(*arguments)}


@pytest.mark.parametrize(
    "scenario", [TABLE3, Scenario(), Scenario.preset("hot"), problem("drawn-joint-2")[0]]
)
def test_only_misprints_fail(scenario):
    found = verdicts(scenario)
    assert sum(verdict == "holds" for verdict in found.values()) >= 20
    assert all(claim.startswith("As printed") for claim, verdict in found.items() if verdict == "fails")


def test_each_misprint_fails_where_it_is_exercised():
    found = verdicts(TABLE3.replace(air_capacity=0.001, user_max_frequency=1.6e7))
    assert [v for claim, v in found.items() if claim.startswith("As printed")] == ["fails"] * 5
    assert [v for claim, v in found.items() if claim.startswith("As corrected")] == ["holds"] * 3


def test_a_claim_that_cannot_be_exercised_says_so():
    claim = "Complementary slackness for the WPT power cap"
    assert verdicts(TABLE3)[claim] == "not exercised"
    assert verdicts(*problem("barely-enough-power-half"))[claim] == "holds"
    assert verdicts(TABLE3, "local")["Lemma 3: the Lambert W form minimises (22)"] == "not exercised"
    assert "fails" not in verdicts(TABLE3.replace(max_wpt_power=1)).values()


def test_verdicts_are_computed(monkeypatch):
    right = closed_forms.shifted_lambert_w
    monkeypatch.setattr(closed_forms, "shifted_lambert_w", lambda y: 1.001 * right(y))
    assert verdicts(TABLE3)["Lemma 3: the Lambert W form minimises (22)"] == "fails"


def test_reproduce(tmp_path):
    summary = reproduce(tmp_path)
    for name in (*(f"figure{n}" for n in range(3, 10)), "table3"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert len(pd.read_csv(tmp_path / f"{name}.csv")) >= 16
    table = pd.read_csv(tmp_path / "table3.csv")
    assert (table["offload_time_ms"] - table["offload_time_ms_paper"]).abs().max() <= 0.25
    assert (table["wpt_power_mw"] - table["wpt_power_mw_paper"]).abs().max() <= 0.1
    assert summary[summary["paper"].str.startswith("At 8 users")]["ours"].tolist() == ["90.36%", "81.05%"]
    disagreements = summary[summary["verdict"] == "disagrees"]["ours"].tolist()
    assert disagreements == ["above 3,925 nats", "at 2,191 nats", "at 0.177 s"]
    chiller_on = pd.read_csv(tmp_path / "figure5.csv").query("scheme == 'optimal'")["cooling_price"] == 0.3
    assert 0 < chiller_on.mean() < 1
