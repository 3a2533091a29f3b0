"""What a method hands in, and what the user gets back once it has been judged."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from cvxmec.base import display
from cvxmec.base.answers import Judged, Status, Timing, jsonable
from cvxmec.base.units import engineering
from cvxmec.mec.system.allocation import Allocation, Multipliers
from cvxmec.mec.system.audit import Energy
from cvxmec.mec.system.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

History = tuple[dict[str, float], ...]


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
    note: str = ""
    calls: int = 1
    native_status: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    raw_allocation: Allocation | None = None  # the solver's first answer, where `allocation` is a repair
    bound: float | None = None  # a lower bound of the method's own, to be checked


@dataclass(frozen=True, eq=False, repr=False)
class Result(Judged):
    """The checked answer to a scenario or a Model. `solver_status` is what the solver claimed.

    - `optimal`: by the physical equations and a proved bound, the violation and the gap are within tolerance.
    - `inaccurate`: there is an allocation, but it is not proved optimal.
    - `infeasible`: it is proved that no allocation exists. `shortfalls` says what would have to change.
    - `failed`: there is neither an allocation nor such a proof.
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
    raw_violation: float | None = None  # of the solver's first answer, before any repair
    allocation: Allocation | None = field(default=None, repr=False)
    multipliers: Multipliers | None = field(default=None, repr=False)
    shortfalls: tuple[Shortfall, ...] = ()
    history: History = field(default=(), repr=False)  # one dict per iteration, from the paper's algorithms
    objective: float | None = None  # what was minimised: the energy, unless a Model changed it
    upper_bound: float | None = None  # in place of `lower_bound`, for a Model that maximises
    raw_gap: float | None = None
    calls: int = 1  # of the solver
    native_status: str = ""
    conflicts: tuple[str, ...] = ()  # the names of a Model's constraints that cannot all hold
    options: dict[str, Any] = field(default_factory=dict, repr=False)
    polished: bool = False
    nodes: int = 0
    work: Any = field(default=None, repr=False)

    @property
    def value(self) -> float | None:
        """`objective`, under the name that it has in a Solution."""
        return self.objective

    @property
    def bound(self) -> float | None:
        """The proved bound on `objective`, as in a Solution."""
        return self.upper_bound if self.lower_bound is None else self.lower_bound

    def to_dict(self) -> dict[str, Any]:
        """The fields, with the scenario's `defaults` and any `names`, fit for strict JSON."""
        names = {"names": self.scenario.names} if self.scenario.names else {}
        return super().to_dict() | jsonable({"defaults": self.scenario.defaults} | names)

    def to_frame(self) -> "pd.DataFrame":
        """The allocation and the per-user multipliers, one row per user. Empty without an allocation."""
        import pandas as pd

        if self.allocation is None:
            return pd.DataFrame(columns=list(Allocation.__annotations__), dtype=float).rename_axis("user")
        columns = dict(vars(self.allocation))
        if self.multipliers is not None:
            columns.update(energy_price=self.multipliers.energy, latency_price=self.multipliers.latency)
        return pd.DataFrame(columns, index=self.scenario.names).rename_axis("user")

    def _table(self, users: int = display.MOST_ROWS) -> display.Table:
        rows = []
        if self.energy is not None:
            rows.append(["energy", self.energy.text])
            if self.objective is None or math.isclose(self.objective, self.energy.total, rel_tol=1e-6):
                rows.append(["lower bound", engineering(self.lower_bound, "J", 10)])
            else:
                rows += [["objective", display.figure(self.objective)], ["bound", display.figure(self.bound)]]
        if (m := self.multipliers) is not None:
            caps = f"power cap {m.wpt_power:.4g} J/W, frequency cap {1e9 * m.server_frequency:.4g} J/GHz"
            rows.append(["prices", f"{caps}, heat {m.cooling:.4g} W/W"])
        rows += display.effort(self, self.method + f" with {self.solver}" * (self.solver != self.method))
        return display.Table(f"{self.status}. {self.message}", rows, self._grid(users))

    def _grid(self, most: int) -> list[list[str]]:
        if (a := self.allocation) is None:
            return []
        columns = (
            (a.offload_time, "s"),
            (a.server_frequency, "Hz"),
            (a.user_frequency, "Hz"),
            (a.wpt_power, "W"),
        )
        grid = [["user", "local", "offload time", "server frequency", "user frequency", "WPT power"]]
        for user, share in enumerate(a.local_fraction[:most]):
            figures = (engineering(values[user], unit, 5) for values, unit in columns)
            grid.append([self.scenario.name_of(user), f"{share:.2%}", *figures])
        more = self.scenario.users - most
        return grid + [[f"{more:,} more", *["..."] * 5]] * (more > 0)
