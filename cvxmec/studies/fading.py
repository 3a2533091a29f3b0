"""Monte Carlo over channels."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cvxmec.io import output
from cvxmec.io.gains import check_gains
from cvxmec.io.text import StrPath
from cvxmec.model import keys
from cvxmec.model.batch import Batch, check_size
from cvxmec.model.errors import InputError, one_of, positive_number, whole_number
from cvxmec.model.keys import MAX_BATCH_VALUES, Array, Key
from cvxmec.model.scenario import Scenario, check_scenario
from cvxmec.studies.batches import user_columns
from cvxmec.studies.schemes import Progress, check_schemes, counter, solve_scheme

_DISTANCE = Key("distance", 1.0, per_user=True)
_K_FACTOR = Key("rician_k", 3.0, "gain", allows_zero=True)
LABEL_SUFFIXES = (".csv", ".npz")


@dataclass(frozen=True)
class MonteCarlo:
    """`summary` has a row a scheme, and `draws` a row for each draw of each scheme."""

    summary: pd.DataFrame
    draws: pd.DataFrame = field(repr=False)
    # For the first scheme: status and energy by draw, and the gains and the allocation as draws × users.
    labels: dict[str, Any] = field(repr=False)

    def export_labels(self, path: StrPath) -> None:
        """Write `labels` as .npz or .csv. An infeasible draw keeps its row, its gains and its status."""
        if one_of("suffix for labels", Path(path).suffix.lower(), LABEL_SUFFIXES) == ".csv":
            output.write_csv(path, pd.DataFrame(user_columns(self.labels)))
        else:
            with output.atomic(path) as file:
                np.savez_compressed(file, **self.labels)


def draw_gains(
    scenario: Scenario,
    draws: int,
    *,
    seed: int = 0,
    fading: str = "rayleigh",
    rician_k: float | str = 3.0,
    distance: Any = 1.0,
    path_loss_exponent: float = 3.0,
) -> tuple[Array, Array]:
    """Downlink and uplink gains, each draws × users, with the two links fading independently.

    A gain is the scenario's × distance^-exponent × |h|², where h has mean power 1. So `distance`, one for all
    or one a user, is in multiples of the distance at which the scenario's gains hold. `rician_k` is the power
    of the line of sight over that of the scatter.
    """
    users = check_scenario(scenario).users
    draws = whole_number("draws", draws, 1, MAX_BATCH_VALUES)
    check_size(draws, users)
    k = (
        keys.read_value(_K_FACTOR, rician_k, 0)
        if one_of("fading", fading, ("rayleigh", "rician")) == "rician"
        else 0
    )
    distances = np.asarray(keys.read_value(_DISTANCE, distance, 1))
    if distances.size not in (1, users):
        raise InputError(f"distance has {distances.size} values for {users} users. Give one, or one a user.")
    loss = distances ** -positive_number("path_loss_exponent", path_loss_exponent, below=10)
    # Draws are the first axis, so a longer run with the same seed begins with the shorter one.
    normal = np.random.default_rng(whole_number("seed", seed, 0, 2**63)).standard_normal((draws, 2, 2, users))
    power = ((np.sqrt(2 * k) + normal[:, 0]) ** 2 + normal[:, 1] ** 2) / (2 * (k + 1))
    return scenario.downlink_gain * loss * power[:, 0], scenario.uplink_gain * loss * power[:, 1]


def monte_carlo(
    scenario: Scenario,
    downlink_gain: Any,
    uplink_gain: Any = None,
    *,
    schemes: Sequence[str] = ("optimal",),
    confidence: float = 0.95,
    progress: Progress | None = None,
    **settings: Any,
) -> MonteCarlo:
    """Solve the scenario for each row of the gains. Without `uplink_gain`, one gain serves both links.

    The mean energy and its Student-t interval are over the draws that have an allocation, so read them
    together with `infeasible_share`: a scheme that gives up on the worst draws looks cheaper than it is.
    `settings` are those of `solve_many`.
    """
    schemes, confidence = check_schemes(schemes), positive_number("confidence", confidence, below=1)
    downlink = check_gains(downlink_gain)
    gains = {
        "downlink_gain": downlink,
        "uplink_gain": downlink if uplink_gain is None else check_gains(uplink_gain),
    }
    if gains["uplink_gain"].shape != downlink.shape:
        raise InputError(f"The gains differ in shape: {downlink.shape} and {gains['uplink_gain'].shape}.")
    batch = Batch.around(check_scenario(scenario), gains)
    advance = counter(progress, len(batch) * len(schemes))

    frames = []
    labels: dict[str, Any] = {}
    for scheme in schemes:
        columns, allocation = solve_scheme(batch, scheme, advance, **settings)
        frames.append(pd.DataFrame({"draw": np.arange(len(batch)), "scheme": scheme, **columns}))
        if not labels:
            labels = {
                "status": columns["status"].astype(str),
                "energy": columns["energy"],
                **gains,
                **allocation,
            }
    summary = pd.DataFrame([_summary(frame, confidence) for frame in frames])
    return MonteCarlo(summary, pd.concat(frames, ignore_index=True), labels)


def _summary(draws: pd.DataFrame, confidence: float) -> dict[str, Any]:
    energy = draws["energy"].dropna()
    margin = stdtrit(len(energy) - 1, (1 + confidence) / 2) * energy.sem() if len(energy) > 1 else np.nan
    counts = {
        status: int((draws["status"] == status).sum())
        for status in ("optimal", "inaccurate", "infeasible", "failed")
    }
    return {
        "scheme": draws["scheme"].iloc[0],
        "draws": len(draws),
        **counts,
        "infeasible_share": counts["infeasible"] / len(draws),
        "mean_energy": energy.mean(),
        "ci_low": energy.mean() - margin,
        "ci_high": energy.mean() + margin,
        "confidence": confidence,
    }
