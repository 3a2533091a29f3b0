"""The data behind Figures 3 to 9 and Table III. The paper gives no grids, so the ranges are ours."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvxmec.mec.system.scenario import Scenario
from cvxmec.studies.schemes import SCHEMES
from cvxmec.studies.sweeps import sweep

_COMPARED = SCHEMES[:4]
_TASKS = np.arange(250, 5001, 250)
SCENARIOS = {
    "task_size": Scenario(),
    "cooling": Scenario.preset("hot"),
    "users": Scenario(),
    "slot": Scenario(users=3),
    "bandwidth": Scenario(users=3, slot=0.1),
    "table3": Scenario.preset("table3"),
}


def task_size(settings: dict[str, Any]) -> pd.DataFrame:
    return sweep(
        SCENARIOS["task_size"],
        {"task_size": _TASKS, "wpt_fraction": [0.4, 0.7]},
        schemes=_COMPARED,
        **settings,
    )


def cooling(settings: dict[str, Any]) -> pd.DataFrame:
    tasks = np.arange(2500, 7001, 250)
    return sweep(
        SCENARIOS["cooling"], {"task_size": tasks}, schemes=("optimal", "cooling_unaware"), **settings
    )


def users(settings: dict[str, Any]) -> pd.DataFrame:
    return sweep(
        SCENARIOS["users"], {"users": range(1, 11), "slot": [0.1, 0.2]}, schemes=_COMPARED, **settings
    )


def slot(settings: dict[str, Any]) -> pd.DataFrame:
    return sweep(SCENARIOS["slot"], {"slot": np.arange(8, 26) / 100}, schemes=_COMPARED, **settings)


def bandwidth(settings: dict[str, Any]) -> pd.DataFrame:
    bands = 3 * np.arange(0.5e6, 10.1e6, 0.5e6)
    frame = sweep(SCENARIOS["bandwidth"], {"bandwidth": bands}, schemes=_COMPARED, **settings)
    frame.insert(1, "user_bandwidth", frame["bandwidth"] / 3)
    return frame


def table3(settings: dict[str, Any]) -> pd.DataFrame:
    printed = pd.read_csv(Path(__file__).with_name("table3.csv"))
    vary = {name: printed[name].unique() for name in ("harvest_efficiency", "downlink_gain")}
    # The energy is flat in the times: at a gap of 1e-6 they are free by 0.1 ms, which the table would show.
    tight: dict[str, Any] = settings | {"tolerance": min(settings.get("tolerance", 1e-9), 1e-9)}
    ours = sweep(SCENARIOS["table3"], vary, schemes=["optimal"], **tight)
    ours = ours.assign(
        offload_time_ms=1e3 * ours["mean_offload_time"], wpt_power_mw=1e3 * ours["mean_wpt_power"]
    )
    return ours[[*printed.columns, "status"]].merge(printed, on=list(vary), suffixes=("", "_paper"))


def thresholds(settings: dict[str, Any]) -> pd.DataFrame:
    """Where the behaviour changes, which no grid shows exactly."""

    def local(row: pd.Series) -> bool:
        return row["mean_local_fraction"] > 1 - 1e-4

    def change(
        scenario: Scenario, key: str, low: float, high: float, scheme: str, test: Callable[[pd.Series], bool]
    ) -> float:
        def at(value: float) -> bool:
            return test(sweep(scenario, {key: [value]}, schemes=[scheme], **settings).iloc[0])

        before = at(low)
        for _ in range(14):
            middle = (low + high) / 2
            low, high = (middle, high) if at(middle) == before else (low, middle)
        return (low + high) / 2

    found = {
        "offloading_starts": change(Scenario(), "task_size", 500, 5000, "optimal", local),
        "offloading_stops": change(Scenario(users=3), "slot", 0.1, 0.3, "optimal", local),
        "local_fails": change(
            Scenario(wpt_fraction=0.7),
            "task_size",
            500,
            5000,
            "local",
            lambda row: row["status"] == "infeasible",
        ),
    }
    return pd.DataFrame([found])


EXPERIMENTS = (task_size, cooling, users, slot, bandwidth, table3, thresholds)
