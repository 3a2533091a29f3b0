"""`verify`: the list of claims, each with its equation and its test."""

from collections.abc import Callable
from functools import partial
from typing import Any

from cvxmec.base.errors import InputError
from cvxmec.derivations.check import Check, run_check, working_point
from cvxmec.mec.system.result import Result
from cvxmec.mec.system.scenario import Scenario, check_scenario
from cvxmec.paper import insights, lemmas
from cvxmec.paper.lemmas import Finding

MAX_USERS = 1000


def _falls(key: str, field: str = "offload_time") -> Callable[[Result], Finding]:
    return partial(insights.trend, key=key, field=field, rises=False)


CLAIMS: tuple[tuple[str, str, Callable[[Result], Finding]], ...] = (
    ("(10)", "As printed: the cooling split needs no bound on P_a", lemmas.cooling_without_bounds),
    (
        "(11)",
        "The cooling formula is the minimum of (10), corrected with 0 <= P_a <= P_a max",
        lemmas.cooling_formula,
    ),
    ("(12)", "Lemma 1: the cooling energy is convex in f_s", lemmas.cooling_is_convex),
    ("(13)", "The joint problem is not convex as stated", lemmas.joint_is_not_convex),
    ("(14)", "Lemma 2: users compute just fast enough", lemmas.lemma_2),
    ("(15)", "The fixed-split problem is convex", lemmas.fixed_split_is_convex),
    ("(15)", "As printed: the users' frequency cap can be left out", lemmas.user_cap_can_be_dropped),
    ("(19)", "Strong duality: the dual optimum equals the primal one", lemmas.strong_duality),
    ("(25)", "Lemma 3: the Lambert W form minimises (22)", lemmas.lemma_3),
    ("(29)", "Lemma 4: the WPT power that minimises (23) is all or nothing", lemmas.lemma_4),
    (
        "(30)-(31)",
        "As printed, without σ²/g: complementary slackness for energy",
        partial(lemmas.energy_slackness, as_printed=True),
    ),
    (
        "(30)-(31)",
        "As corrected, with σ²/g: complementary slackness for energy",
        partial(lemmas.energy_slackness, as_printed=False),
    ),
    ("(32)-(34)", "Proposition 1: the semi-closed form solves (15)", lemmas.proposition_1),
    ("(33)", "P_b is the least power that covers a user's energy", lemmas.power_formula),
    ("(34)", "The f_s that just meets the deadline minimises (24)", lemmas.frequency_formula),
    (
        "(35)",
        "As printed: Algorithm 1 with the constrained load step reaches the optimum",
        partial(insights.algorithm_1, load_step=35, safeguard=False),
    ),
    (
        "(36)",
        "As corrected: Algorithm 1 with a safeguarded Lagrangian step reaches the optimum",
        partial(insights.algorithm_1, load_step=36, safeguard=True),
    ),
    ("(37)", "Complementary slackness for latency", partial(lemmas.slackness, name="latency")),
    (
        "(15d)",
        "Complementary slackness for the server's frequency cap",
        partial(lemmas.slackness, name="server_frequency"),
    ),
    (
        "(15e)",
        "Complementary slackness for the WPT power cap",
        partial(lemmas.slackness, name="wpt_power"),
    ),
    (
        "IV.1",
        "Insight 1: a tighter deadline shortens the offloading time",
        partial(insights.trend, key="slot", field="offload_time", rises=True),
    ),
    ("IV.2", "Insight 2: a better downlink shortens the offloading time", _falls("downlink_gain")),
    ("IV.2", "Insight 2: better harvesting shortens the offloading time", _falls("harvest_efficiency")),
    (
        "IV.2",
        "As printed: a smaller λ gives a lower rate",
        partial(insights.rate_at_smaller_price, higher=False),
    ),
    (
        "IV.2",
        "As corrected: a smaller λ gives a higher rate",
        partial(insights.rate_at_smaller_price, higher=True),
    ),
    ("IV.3", "Insight 3: a better uplink shortens the offloading time", _falls("uplink_gain")),
    ("IV.3", "Insight 3: a wider band shortens the offloading time", _falls("bandwidth")),
    ("IV.3", "Insight 3: a better downlink lowers the WPT power", _falls("downlink_gain", "wpt_power")),
    ("IV.3", "Insight 3: better harvesting lowers the WPT power", _falls("harvest_efficiency", "wpt_power")),
    ("(15)", "Ours: the fixed-split optimum is convex in the split", insights.optimum_is_convex_in_split),
    (
        "(13)",
        "Ours: the joint problem has no duality gap, and its optimum is global",
        insights.optimum_is_global,
    ),
    ("(13)", "Ours: a user stays local exactly when 3kB³R²/D² <= N/w + νB/λD", insights.local_exactly_when),
)


def verify(scenario: Scenario, split: Any = None) -> list[Check]:
    """Test the paper's claims on a scenario. Each verdict is `holds`, `fails` or `not exercised`.

    Claims about a fixed split are tested at `split`: by default the best one, or an uneven one if nobody
    offloads there. Those marked "As printed" are misprints, and are expected to fail where exercised.
    """
    if check_scenario(scenario).users > MAX_USERS:
        raise InputError(f"verify takes at most {MAX_USERS:,} users, not {scenario.users:,}.")
    point = working_point(scenario, split)
    return [run_check(claim, equation, partial(test, point)) for equation, claim, test in CLAIMS]
