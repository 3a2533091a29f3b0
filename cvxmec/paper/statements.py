"""Each number and trend in the text of Section V, beside ours, with a computed verdict."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

_NOISE = 1e-3  # relative changes under this count as level: conic solvers give the variables no better
_OFFLOADING = ("optimal", "half", "full")


class Statement(NamedTuple):
    where: str
    paper: str
    ours: str
    agrees: bool


def statements(data: Mapping[str, pd.DataFrame]) -> Iterator[Statement]:
    edge = data["thresholds"].iloc[0]
    yield from _task_size(data["task_size"], edge)
    yield from _cooling(data["cooling"])
    yield from _users(data["users"])
    yield from _slot(data["slot"], edge)
    yield from _bandwidth(data["bandwidth"])
    yield from _table3(data["table3"])


def _wide(rows: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    return rows.pivot(index=x, columns="scheme", values=y)


def _trend(curves: pd.DataFrame, sign: int, names: Sequence[str] | None = None) -> tuple[str, bool]:
    """Whether every curve moves one way. Points at zero, where a scheme does not offload, are passed over."""
    against, steps = [], 0
    for name in names or curves.columns:
        values = curves[name][curves[name] > _NOISE * curves.max().max() / 1e3].to_numpy()
        steps += len(values[1:])
        if count := int((sign * np.diff(values) < -_NOISE * values[1:]).sum()):
            against.append(f"{count} for {name}")
    exceptions = f", except {', '.join(against)}" if against else ""
    return (
        f"{'rises' if sign > 0 else 'falls'} or is level in all {steps} steps{exceptions}",
        steps > 0 and not against,
    )


def _below(low: pd.Series, high: pd.Series) -> tuple[str, bool]:
    both = low.notna() & high.notna()
    holds = (low <= high * (1 + 1e-5))[both]
    return f"true at {holds.sum()} of {both.sum()} points", bool(both.any() and holds.all())


def _level(values: pd.Series) -> tuple[str, bool]:
    change = values.max() / values.min() - 1
    return f"it varies by {change:.0e}", change <= 1e-5


def _task_size(rows: pd.DataFrame, edge: pd.Series) -> Iterator[Statement]:
    base = rows[rows["wpt_fraction"] == 0.4]
    energy, late = (_wide(part, "task_size", "energy") for part in (base, rows[rows["wpt_fraction"] == 0.7]))
    f, t, p, a = (
        _wide(base, "task_size", f"mean_{name}")
        for name in ("server_frequency", "offload_time", "wpt_power", "local_fraction")
    )
    starts, fails = edge["offloading_starts"], edge["local_fails"]
    yield Statement("Fig. 3", "Energy rises with the task size", *_trend(energy, 1))
    yield Statement(
        "Fig. 3", "The proposed design uses the least energy", *_below(energy["optimal"], energy.min(axis=1))
    )
    yield Statement(
        "Fig. 3",
        "Local computing matches it for small tasks (up to 1.5 knats)",
        *_below(energy["local"].loc[:1500], energy["optimal"].loc[:1500]),
    )
    yield Statement(
        "Fig. 3", "Energy is higher at φ = 0.7 than at 0.4", *_below(energy.unstack(), late.unstack())
    )
    yield Statement(
        "Fig. 3",
        "At φ = 0.7, local computing is infeasible above 3,000 nats",
        f"above {fails:,.0f} nats",
        abs(fails - 3000) <= 250,
    )
    yield Statement("Fig. 4", "The server frequency rises with the task size", *_trend(f, 1, _OFFLOADING))
    yield Statement(
        "Fig. 4", "Full offloading needs the highest frequency", *_below(f.max(axis=1), f["full"])
    )
    yield Statement(
        "Fig. 4", "Where a scheme offloads, its time falls with the task size", *_trend(t, -1, _OFFLOADING)
    )
    sending = t[list(_OFFLOADING)].where(a < 1 - _NOISE)
    yield Statement(
        "Fig. 4", "Full offloading has the shortest offloading time", *_below(t["full"], sending.min(axis=1))
    )
    yield Statement("Fig. 4", "The WPT power rises with the task size", *_trend(p, 1))
    yield Statement(
        "Fig. 4",
        "The design stays local for small tasks, e.g. under 1,500 nats",
        f"under {starts:,.0f} nats",
        starts >= 1500,
    )
    yield Statement(
        "Fig. 4",
        "Read as a threshold: offloading starts at 1,500 nats",
        f"at {starts:,.0f} nats",
        abs(starts - 1500) <= 250,
    )
    yield Statement("Fig. 4", "The local fraction falls with the task size", *_trend(a, -1, ["optimal"]))


def _cooling(rows: pd.DataFrame) -> Iterator[Statement]:
    compute, cooling = (_wide(rows, "task_size", f"{part}_energy") for part in ("compute", "cooling"))
    for part, energy in (("Computing", compute), ("Cooling", cooling)):
        yield Statement(
            "Fig. 5",
            f"{part} energy is lower when cooling is optimised",
            *_below(energy["optimal"], energy["cooling_unaware"]),
        )
        yield Statement("Fig. 5", f"{part} energy rises with the task size", *_trend(energy, 1))
    yield Statement(
        "Fig. 5", "Cooling's share of the server's energy rises", *_trend(cooling / (cooling + compute), 1)
    )


def _users(rows: pd.DataFrame) -> Iterator[Statement]:
    short, energy = (_wide(rows[rows["slot"] == slot], "users", "energy_per_user") for slot in (0.1, 0.2))
    savings = 1 - energy[["full", "half"]].rdiv(energy["optimal"], axis=0)
    for scheme, printed in (("full", 90.4), ("half", 81.0)):
        ours = 100 * savings.loc[8, scheme]
        # One unit in the last digit, as the paper may have rounded or cut.
        yield Statement(
            "Fig. 6",
            f"At 8 users it saves {printed}% over {scheme} offloading",
            f"{ours:.2f}%",
            abs(ours - printed) < 0.1,
        )
    yield Statement(
        "Fig. 6", "The proposed design uses the least energy", *_below(energy["optimal"], energy.min(axis=1))
    )
    yield Statement("Fig. 6", "Its savings grow with the number of users", *_trend(savings, 1))
    yield Statement(
        "Fig. 6", "A longer slot lowers every scheme's energy", *_below(energy.unstack(), short.unstack())
    )
    ratios = pd.DataFrame(
        {f"T = {slot}": e["optimal"] / e["local"] for slot, e in ((0.1, short), (0.2, energy))}
    )
    yield Statement("Fig. 6", "Its ratio to local computing rises towards 1", *_trend(ratios, 1))
    yield Statement("Fig. 6", "Local computing's energy per user does not change", *_level(energy["local"]))


def _slot(rows: pd.DataFrame, edge: pd.Series) -> Iterator[Statement]:
    f, t, p = (
        _wide(rows, "slot", f"mean_{name}") for name in ("server_frequency", "offload_time", "wpt_power")
    )
    stops = edge["offloading_stops"]
    yield Statement("Fig. 7", "The server frequency falls as the slot grows", *_trend(f, -1, _OFFLOADING))
    yield Statement(
        "Fig. 7", "Where a scheme offloads, its time rises as the slot grows", *_trend(t, 1, _OFFLOADING)
    )
    yield Statement("Fig. 7", "The WPT power falls as the slot grows", *_trend(p, -1))
    yield Statement("Fig. 7", "The design is local for T >= 0.19 s", f"for T >= {stops:.3f} s", stops <= 0.19)
    yield Statement(
        "Fig. 7",
        "Read as a threshold: offloading stops at T = 0.19 s",
        f"at {stops:.3f} s",
        abs(stops - 0.19) <= 0.01,
    )


def _bandwidth(rows: pd.DataFrame) -> Iterator[Statement]:
    names = ("energy", "mean_server_frequency", "mean_offload_time", "mean_wpt_power", "mean_local_fraction")
    energy, f, t, p, a = (_wide(rows, "user_bandwidth", name) for name in names)
    yield Statement(
        "Fig. 8", "Schemes that offload use less energy with more bandwidth", *_trend(energy, -1, _OFFLOADING)
    )
    yield Statement("Fig. 8", "Local computing's energy does not change", *_level(energy["local"]))
    yield Statement(
        "Fig. 9", "The frequency of full and half offloading falls", *_trend(f, -1, ["half", "full"])
    )
    yield Statement("Fig. 9", "Their offloading time falls", *_trend(t, -1, ["half", "full"]))
    yield Statement("Fig. 9", "The WPT power falls", *_trend(p, -1))
    yield Statement(
        "Fig. 9", "The design offloads more, so its local fraction falls", *_trend(a, -1, ["optimal"])
    )
    own = f["optimal"].fillna(0)
    peaked = own.max() > (1 + _NOISE) * max(own.iloc[0], own.iloc[-1])
    yield Statement(
        "Fig. 9",
        "Its frequency first rises, then falls slightly",
        f"it peaks at {own.idxmax() / 1e6:g} MHz per user, and ends at {own.iloc[-1] / own.max():.0%} of it",
        peaked,
    )


def _table3(table: pd.DataFrame) -> Iterator[Statement]:
    for column, name, unit, limit in (
        ("offload_time_ms", "offloading time", "ms", 0.25),
        ("wpt_power_mw", "WPT power", "mW", 0.1),
    ):
        for row in table.to_dict("records"):
            ours, printed = row[column], row[f"{column}_paper"]
            setting = f"θ = {row['harvest_efficiency']:g}, H = {row['downlink_gain']:g}"
            yield Statement(
                "Table III",
                f"{setting}: {name} {printed:.1f} {unit}",
                f"{ours:.2f} {unit}",
                abs(ours - printed) <= limit,
            )
        curves = table.pivot(index="downlink_gain", columns="harvest_efficiency", values=column)
        yield Statement("Table III", f"The {name} falls as H grows", *_trend(curves, -1))
        yield Statement("Table III", f"The {name} falls as θ grows", *_below(curves[0.6], curves[0.3]))
