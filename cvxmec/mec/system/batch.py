"""Many scenarios with the same number of users, held as arrays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError
from cvxmec.base.values import aligned
from cvxmec.mec.system import keys
from cvxmec.mec.system.keys import KEYS, MAX_BATCH_VALUES, PER_USER, SHARED
from cvxmec.mec.system.scenario import Scenario

_CHUNK = 500_000  # problems × users that are worked on at once


@dataclass(frozen=True)
class Batch:
    """Each value is problems × users, with 1 for an axis along which it does not change."""

    values: Mapping[str, Array]
    problems: int
    users: int

    @classmethod
    def from_scenarios(cls, scenarios: Sequence[Scenario]) -> Self:
        check_size(len(scenarios), scenarios[0].users)
        shared = np.array([s._shared for s in scenarios])
        per_user = np.array([s._per_user for s in scenarios])
        values = dict(zip(SHARED + PER_USER, [*shared.T[..., None], *per_user.swapaxes(0, 1)], strict=True))
        return cls(values, len(scenarios), scenarios[0].users)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        """Each value is one for all, or one per problem. A per-user key may also be problems × users."""
        keys.check_names(arrays)
        arrays = aligned(aligned(arrays)[0], axis=1)[0]
        given = {
            name: np.asarray(keys.read_value(KEYS[name], value, 2))
            for name, value in arrays.items()
            if name != "users"
        }
        for name, value in given.items():
            if value.ndim == 2 and not KEYS[name].per_user:
                raise InputError(f"{name} has two axes, but it takes one value per problem.")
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

        values = {name: np.atleast_2d(value) for name, value in keys.completed(columns, users).items()}
        return cls(values, problems, users)

    @classmethod
    def around(cls, scenario: Scenario, changes: Mapping[str, Any]) -> Self:
        """The scenario in every row, with `changes` as in `from_arrays`."""
        base = {
            name: [value] if isinstance(value, list) else value for name, value in scenario.to_dict().items()
        }
        return cls.from_arrays(keys.overridden(base, changes))

    def __len__(self) -> int:
        return self.problems

    def take(self, rows: slice) -> Self:
        values = {name: value[rows] if len(value) > 1 else value for name, value in self.values.items()}
        return type(self)(values, len(range(self.problems)[rows]), self.users)

    def chunks(self) -> Iterator[tuple[slice, Self]]:
        step = max(_CHUNK // self.users, 1)
        for first in range(0, self.problems, step):
            yield (rows := slice(first, min(first + step, self.problems))), self.take(rows)

    def changed(self, name: str, value: float) -> Self:
        return type(self)({**self.values, name: np.full((1, 1), value)}, self.problems, self.users)

    @property
    def shared(self) -> Array:
        """problems × SHARED, as the kernel takes it."""
        return self._packed(SHARED, 1)[..., 0]

    @property
    def per_user(self) -> Array:
        """problems × PER_USER × users."""
        return self._packed(PER_USER, self.users)

    def _packed(self, names: Sequence[str], width: int) -> Array:
        packed = np.empty((self.problems, len(names), width))
        for index, name in enumerate(names):
            packed[:, index] = self.values[name]
        return packed

    def scenario(self, row: int) -> Scenario:
        one = self.take(slice(row, row + 1))
        return Scenario(**dict(zip(SHARED + PER_USER, [*one.shared[0], *one.per_user[0]], strict=True)))


def check_size(problems: int, users: int) -> None:
    if problems * users > MAX_BATCH_VALUES:
        raise InputError(
            f"{problems:,} problems of {users:,} users are over the limit of {MAX_BATCH_VALUES:,} "
            "problems × users in one call. Split the work."
        )
