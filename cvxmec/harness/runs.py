"""What a run is: one instance, one contender and one tolerance."""

import hashlib
import json
import shlex
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from cvxmec.model.keys import MAX_USERS, Array
from cvxmec.model.result import jsonable
from cvxmec.model.scenario import Scenario

_LONGEST_TYPED_SPLIT = 50


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(jsonable(content), sort_keys=True, default=str).encode()).hexdigest()[
        :16
    ]


@dataclass(frozen=True, eq=False)
class Instance:
    name: str
    scenario: Scenario
    split: Array | None

    @property
    def kind(self) -> str:
        return "joint" if self.split is None else "fixed"

    @cached_property
    def id(self) -> str:
        return _digest([self.scenario._shared, self.scenario._per_user, self.split])

    @property
    def file(self) -> str:
        """Where its scenario is kept in a folder of results."""
        return f"instances/{self.id}.json"


@dataclass(frozen=True)
class Algorithm:
    """A user's function. It carries its file's text, so that it can travel to other machines."""

    path: str
    function: str
    source: str = field(repr=False)


@dataclass(frozen=True)
class Contender:
    """One of our methods with its settings, or with `method="function"` a user's algorithm."""

    name: str
    method: str
    solver: str | None = None
    formulation: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    algorithm: Algorithm | None = None
    kinds: tuple[str, ...] = ("fixed", "joint")
    max_users: int = MAX_USERS

    @property
    def all_options(self) -> dict[str, Any]:
        return self.options | ({"formulation": self.formulation} if self.formulation else {})

    def takes(self, instance: Instance) -> bool:
        return instance.kind in self.kinds and instance.scenario.users <= self.max_users


@dataclass(frozen=True, eq=False)
class Run:
    instance: Instance
    contender: Contender
    tolerance: float
    repeats: int
    time_limit: float

    @cached_property
    def id(self) -> str:
        """A digest of all that the row depends on. No path is part of it."""
        c = self.contender
        code = c.algorithm and [c.algorithm.function, c.algorithm.source]
        settings = [
            c.name,
            c.method,
            c.solver,
            c.all_options,
            code,
            self.tolerance,
            self.repeats,
            self.time_limit,
        ]
        return _digest([self.instance.name, self.instance.id, *settings])

    def describe(self, suite: str) -> dict[str, Any]:
        """The columns that are known before the run. `command` repeats it from the folder of results."""
        c, instance = self.contender, self.instance
        return {
            "run_id": self.id,
            "instance": instance.name,
            "users": instance.scenario.users,
            "split": instance.kind,
            "name": c.name,
            "method": c.method,
            "solver": c.solver or "",
            "formulation": c.formulation or "",
            "tolerance": self.tolerance,
            "time_limit": self.time_limit,
            "options": json.dumps(c.options, default=str),
            "command": shlex.join(self._command(suite)),
        }

    def _command(self, suite: str) -> list[str]:
        c, split = self.contender, self.instance.split
        shares = [] if split is None else split.tolist()[: 1 if split.min() == split.max() else None]
        if c.algorithm is not None or len(shares) > _LONGEST_TYPED_SPLIT:
            return ["cvxmec", "bench", suite, "--only", self.id, "--out", f"rerun-{self.id}"]
        words = [
            "cvxmec",
            "solve",
            self.instance.file,
            "--method",
            c.method,
            "--tolerance",
            repr(self.tolerance),
        ]
        words += ["--split", ",".join(map(repr, shares))] if shares else []
        words += ["--solver", c.solver] if c.solver else []
        for name, value in self.solve_options().items():
            words += [
                "--option",
                f"{name}={value if isinstance(value, str) else json.dumps(value, default=str)}",
            ]
        return words

    def solve_options(self) -> dict[str, Any]:
        """A method that can stop itself is asked to, a little early, so that its last iterate is judged."""
        stops = self.contender.method in ("conic", "subgradient")
        return ({"time_limit": 0.9 * self.time_limit} if stops else {}) | self.contender.all_options
