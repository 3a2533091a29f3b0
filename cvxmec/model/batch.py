"""Many scenarios with the same number of users, held as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cvxmec.model import keys
from cvxmec.model.errors import InputError
from cvxmec.model.keys import KEYS, MAX_BATCH_VALUES, PER_USER, SHARED, Array
from cvxmec.model.scenario import Scenario


@dataclass(frozen=True)
class Batch:
    shared: Array  # problems × SHARED
    per_user: Array  # problems × PER_USER × users

    @classmethod
    def from_scenarios(cls, scenarios: Sequence[Scenario]) -> Self:
        check_size(len(scenarios), scenarios[0].users)
        return cls(np.array([s._shared for s in scenarios]), np.array([s._per_user for s in scenarios]))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Each value is one for all, or one a problem. A per-user key may also be problems × users."""
        keys.check_names(arrays)
        given = {
            name: np.asarray(keys.read_value(KEYS[name], value, 2))
            for name, value in arrays.items()
            if name != "users"
        }
        for name, value in given.items():
            if value.ndim == 2 and not KEYS[name].per_user:
                raise InputError(f"{name} has two axes, but it takes one value a problem.")
        columns = {name: value.reshape(len(value) if value.ndim else 1, -1) for name, value in given.items()}
        widths = {value.shape[1] for value in given.values() if value.ndim == 2}
        if "users" in arrays:
            widths.add(keys.read_users(arrays["users"]))
        heights = {len(value) for value in columns.values()} - {1}
        if len(heights) > 1 or len(widths) > 1:
            shapes = ", ".join(f"{name} is {value.shape}" for name, value in given.items() if value.ndim)
            shapes += f", and users = {arrays['users']}" if "users" in arrays else ""
            raise InputError(f"The arrays do not agree on problems × users: {shapes}.")
        problems, users = max(heights, default=1), max(widths, default=5)
        check_size(problems, users)

        values = keys.completed(columns, users)
        shared, per_user = np.empty((problems, len(SHARED))), np.empty((problems, len(PER_USER), users))
        for index, name in enumerate(SHARED):
            shared[:, index : index + 1] = values[name]
        for index, name in enumerate(PER_USER):
            per_user[:, index] = values[name]
        return cls(shared, per_user)

    @classmethod
    def around(cls, scenario: Scenario, changes: Mapping[str, Any]) -> Self:
        """The scenario in every row, with `changes` as in `from_arrays`."""
        base = {
            name: [value] if isinstance(value, list) else value for name, value in scenario.to_dict().items()
        }
        return cls.from_arrays(keys.overridden(base, changes))

    @property
    def users(self) -> int:
        return self.per_user.shape[2]

    def __len__(self) -> int:
        return len(self.shared)

    def scenario(self, row: int) -> Scenario:
        values = [*self.shared[row], *self.per_user[row]]
        return Scenario(**dict(zip(SHARED + PER_USER, values, strict=True)))


def check_size(problems: int, users: int) -> None:
    if problems * users > MAX_BATCH_VALUES:
        raise InputError(
            f"{problems:,} problems of {users:,} users are over the limit of {MAX_BATCH_VALUES:,} "
            "problems × users in one call. Split the work."
        )
