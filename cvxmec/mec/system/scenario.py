"""The data of one problem."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from cvxmec.base import display
from cvxmec.base.arrays import Array
from cvxmec.base.errors import InputError, one_of, quoted
from cvxmec.base.units import engineering
from cvxmec.base.values import aligned, in_order
from cvxmec.mec.system import keys
from cvxmec.mec.system.keys import PER_USER, SHARED

PRESETS: dict[str, dict[str, float]] = {
    "paper": {},
    "table3": {"task_size": 3500},
    # Our values, not the paper's: a server that runs hot enough for the chiller to start near 4,500 nats.
    "hot": {"task_size": 4500, "server_capacitance": 1e-24, "air_coefficient": 10, "air_capacity": 0.1},
}


class Scenario(display.Shown):
    """An access point, its server and its users. Immutable, validated, in SI units and nats.

    A key that is left out takes its value from the paper's Table II. A value is a number, a Pint quantity,
    or text with a unit, such as "200 ms". A per-user key takes one value or one per user,
    and reads back as an array.
    `noise_density` can stand in for `noise_power`, and `cycles_per_bit` for `cycles_per_nat`.

    Examples:
        >>> Scenario(task_size=["10 kbit", "2 kB"], uplink_gain="-70 dB").users
        2
    """

    users: int  # I
    slot: float  # T
    wpt_fraction: float  # φ
    bandwidth: float  # W
    noise_power: float  # σ²
    max_wpt_power: float  # P_b max
    server_max_frequency: float  # f_s max
    server_capacitance: float  # δ
    air_coefficient: float  # ε₁
    air_capacity: float  # P_a max
    chiller_coefficient: float  # ε₂
    task_size: Array  # R
    cycles_per_nat: Array  # B
    user_capacitance: Array  # k
    user_max_frequency: Array  # f_u max
    harvest_efficiency: Array  # θ
    downlink_gain: Array  # H
    uplink_gain: Array  # g

    names: tuple[str, ...] | None = None  # the users', if they came from a table that had them

    _given: dict[str, Any]
    _shared: Array
    _per_user: Array

    def __init__(self, /, **given: Any) -> None:
        self._fill(given, None)

    @classmethod
    def _named(cls, given: Mapping[str, Any], names: Sequence[str] | None) -> Self:
        scenario = cls.__new__(cls)
        scenario._fill(given, names)
        return scenario

    def _fill(self, given: Mapping[str, Any], names: Sequence[str] | None) -> None:
        given, names = aligned(given, names)
        given = keys.read_given(given)
        users = _count_users(given)
        values = keys.completed(given, users)
        per_user = np.empty((len(PER_USER), users))
        for row, name in zip(per_user, PER_USER, strict=True):
            row[:] = values[name]
        vars(self).update(values, users=users, _shared=np.array([values[name] for name in SHARED]))
        self._shared.flags.writeable = False
        if names is not None and len(names) == users:
            vars(self)["names"] = tuple(names)
        self._hold(per_user, given)

    def _hold(self, per_user: Array, given: dict[str, Any]) -> None:
        """Point at the packed rows, so that a million users are held once."""
        per_user.flags.writeable = False
        rows = dict(zip(PER_USER, per_user, strict=True))
        given |= {name: rows[name] for name in PER_USER if type(given.get(name)) is np.ndarray}
        vars(self).update(rows, _given=given, _per_user=per_user)

    @classmethod
    def preset(cls, name: str) -> Self:
        """`paper` (Table II), `table3` (the setting of Table III) or `hot` (our own, with the chiller on)."""
        return cls(**PRESETS[one_of("preset", name, PRESETS)])

    def replace(self, /, **changes: Any) -> Self:
        """A copy with some keys changed. A `noise_density` follows the new band."""
        if not all(name in PER_USER and _is_row(value, self.users) for name, value in changes.items()):
            if self.names is None:  # the users that are there already go by their numbers
                changes = {name: in_order(name, value, None) for name, value in changes.items()}
            return self._named(keys.overridden(self._given, changes), self.names)
        # New gains in a training loop: only they need checking.
        read = {name: keys.read_value(keys.KEYS[name], value, 1) for name, value in changes.items()}
        per_user, copy = self._per_user.copy(), object.__new__(type(self))
        for name, row in read.items():
            per_user[PER_USER.index(name)] = row
        vars(copy).update(vars(self))
        copy._hold(per_user, keys.overridden(self._given, read))
        return copy

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, in SI units and nats: `Scenario(**s.to_dict()) == s`."""
        return {name: np.asarray(value).tolist() for name, value in self._given.items()}

    def name_of(self, user: int) -> str:
        """The user's name, or else its number, counted from 0."""
        return str(user) if self.names is None else self.names[user]

    @property
    def defaults(self) -> tuple[str, ...]:
        """The keys that were not given, and so took their default."""
        given = {keys.STANDS_FOR.get(name, name) for name in self._given}
        if any(np.ndim(value) for value in self._given.values()):
            given.add("users")
        return tuple(name for name in ("users", *SHARED, *PER_USER) if name not in given)

    @property
    def charging_time(self) -> float:
        """φT, the length of Phase I."""
        return self.wpt_fraction * self.slot

    @property
    def deadline(self) -> float:
        """D = (1-φ)T, the time left for offloading and computing."""
        return (1 - self.wpt_fraction) * self.slot

    @property
    def user_bandwidth(self) -> float:
        """w = W/I."""
        return self.bandwidth / self.users

    @property
    def noise_to_gain(self) -> Array:
        """N = σ²/g, the transmit power at which a user's signal equals the noise."""
        return self.noise_power / self.uplink_gain

    @property
    def harvest_gain(self) -> Array:
        """θH, the share of the beamed energy that a user collects."""
        return self.harvest_efficiency * self.downlink_gain

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Scenario is immutable. Use scenario.replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("A Scenario is immutable.")

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self._given, self.names)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Scenario)
            and np.array_equal(self._shared, other._shared)
            and np.array_equal(self._per_user, other._per_user)
        )

    def __hash__(self) -> int:
        return hash((self.users, *self._shared, *self._per_user.sum(axis=1)))

    def _table(self) -> display.Table:
        rows = [
            [
                name,
                f"{keys.MEANINGS[name][1]} = {_in_words(getattr(self, name), keys.KEYS[name].unit)}"
                + " (default)" * (name in self.defaults),
            ]
            for name in SHARED + PER_USER
        ]
        names = [["names", ", ".join(self.names[:5]) + ", ..." * (self.users > 5)]] if self.names else []
        return display.Table(f"Scenario of {display.counted(self.users, 'user')}", names + rows)

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(str(self))

    def __repr__(self) -> str:
        return f"Scenario({', '.join(f'{name}={value!r}' for name, value in self._given.items())})"


def check_scenario(scenario: object) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise InputError(f"{quoted(scenario)} is not a Scenario. Use Scenario(...) or load_scenario(...).")
    return scenario


def _rebuild(given: Mapping[str, Any], names: Sequence[str] | None = None) -> Scenario:
    return Scenario._named(given, names)


def _is_row(value: Any, users: int) -> bool:
    return type(value) is np.ndarray and value.shape == (users,)


def _in_words(values: Any, unit: str) -> str:
    def one(value: float) -> str:
        if unit in ("s", "Hz", "W", "nat"):
            return engineering(value, unit, 4)
        return (
            f"{value:.4g} ({10 * np.log10(value):.1f} dB)"
            if unit == "gain"
            else f"{value:.4g} {unit}".strip()
        )

    values = np.atleast_1d(values)
    if values.min() == values.max():
        return one(values[0])
    return ", ".join(map(one, values)) if len(values) <= 5 else f"{one(values.min())} to {one(values.max())}"


def _count_users(given: Mapping[str, Any]) -> int:
    counts = {
        f"{name} has {len(value)} values": len(value) for name, value in given.items() if np.ndim(value)
    }
    if "users" in given:
        counts[f"users = {given['users']}"] = given["users"]
    if len(set(counts.values())) > 1:
        raise InputError(f"The number of users is unclear: {', '.join(counts)}. Make the lengths equal.")
    return keys.read_users(next(iter(counts.values()), 5))
