"""What a method hands in, and what the user gets back once it has been judged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cvxmec.model.allocation import Allocation, Multipliers
from cvxmec.model.audit import Energy, is_optimal
from cvxmec.model.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "inaccurate", "infeasible", "failed"]
History = tuple[dict[str, float], ...]


@dataclass(frozen=True)
class Timing:
    """Seconds spent stating the problem, inside the solver, and in the whole call."""

    build: float
    solver: float
    wall: float


@dataclass(frozen=True)
class Shortfall:
    """A limit that makes the problem infeasible."""

    key: str
    value: float
    least: float | None  # the least value that would do; None if raising this limit alone cannot help
    users: tuple[int, ...]  # those who need it most come first, counted from 0


@dataclass(frozen=True)
class Attempt:
    """A method's own account of its work. Nothing in it is trusted."""

    solver_status: str
    allocation: Allocation | None = None
    multipliers: Multipliers | None = None
    solver: str | None = None
    iterations: int = 0
    build_time: float = 0.0
    solver_time: float = 0.0
    history: History = ()
    raw_violation: float | None = None
    note: str = ""


@dataclass(frozen=True, eq=False)
class Result:
    """A judged answer. `status` is ours and `solver_status` is the solver's word.

    optimal      violation and |gap| are within the tolerance, by the physical equations and a proved bound
    inaccurate   there is an allocation, but it is not proved optimal
    infeasible   it is proved that no allocation exists; `shortfalls` says what would have to change
    failed       there is neither an allocation nor such a proof
    """

    scenario: Scenario = field(repr=False)
    status: Status
    message: str
    method: str
    solver: str | None
    solver_status: str
    iterations: int
    timing: Timing
    energy: Energy | None = None
    lower_bound: float | None = None
    gap: float | None = None
    violation: float | None = None
    raw_violation: float | None = None  # before the solver's allocation was repaired
    allocation: Allocation | None = field(default=None, repr=False)
    multipliers: Multipliers | None = field(default=None, repr=False)
    shortfalls: tuple[Shortfall, ...] = ()
    history: History = field(default=(), repr=False)  # one dict an iteration, from the paper's algorithms

    def to_dict(self) -> dict[str, Any]:
        """The result in SI units, fit for strict JSON: None stands for whatever is not finite."""
        shown = {name: value for name, value in vars(self).items() if name != "scenario"}
        return jsonable({**shown, "defaults": self.scenario.defaults})

    def to_frame(self) -> "pd.DataFrame":
        """The allocation and the per-user multipliers, one row a user. Empty without an allocation."""
        import pandas as pd

        if self.allocation is None:
            return pd.DataFrame(columns=list(Allocation.__annotations__), dtype=float).rename_axis("user")
        columns = dict(vars(self.allocation))
        if self.multipliers is not None:
            columns.update(energy_price=self.multipliers.energy, latency_price=self.multipliers.latency)
        return pd.DataFrame(columns).rename_axis("user")


def verdict(gap: float, violation: float, tolerance: float) -> tuple[Status, str]:
    """The status and message that an allocation has earned."""
    figures = f"Gap {gap:.1e} and violation {violation:.1e}"
    if is_optimal(gap, violation, tolerance):
        return "optimal", f"{figures} are within the tolerance {tolerance:g}."
    return "inaccurate", f"{figures} are not both within the tolerance {tolerance:g}."


def jsonable(value: Any) -> Any:
    """Dataclasses and arrays as dicts and lists, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        return {name: jsonable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return value
