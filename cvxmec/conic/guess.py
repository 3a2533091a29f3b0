"""A rough allocation, guessed from the data alone. It gives the variables' sizes and the first rates."""

from dataclasses import dataclass

import numpy as np

from cvxmec.model import physics
from cvxmec.model.allocation import largest_split, local_frequency
from cvxmec.model.keys import Array
from cvxmec.model.scenario import Scenario

_RATIOS = 10.0 ** np.arange(-6, 8.1, 0.25)  # the values of (D-t)/t that are tried
_SHARES = np.array([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99, 0.999])


@dataclass(frozen=True)
class Centre:
    """The point that sizes and rates are taken from. It holds the `senders` alone: users who may offload."""

    senders: np.ndarray
    nats: Array  # x
    ratio: Array  # (D-t)/t

    def rate(self, deadline: float) -> Array:
        """r = x/t."""
        return self.nats * (1 + self.ratio) / deadline


@np.errstate(all="ignore")
def guess(scenario: Scenario, split: Array | None, senders: np.ndarray | None = None) -> Centre:
    """Each user's cheapest point on a coarse grid, moved to fit under the server's cap."""
    s = scenario
    least = (1 - (largest_split(s) if split is None else split)) * s.task_size
    if senders is None:
        senders = np.flatnonzero((least > 0) | (split is None and _may_gain(s)))
    least = least[senders]
    per_deadline = s.cycles_per_nat[senders] / s.deadline
    nats = least
    if split is None:
        nats = _cheap_nats(s, senders, least)
        room = s.server_max_frequency - least @ per_deadline
        wanted = (nats - least) @ per_deadline
        if wanted > 0.8 * room > 0:
            nats = least + (nats - least) * 0.8 * room / wanted

    costs = _cost(s, senders, nats, _RATIOS[:, None])
    ratio = _RATIOS[np.argmin(costs, axis=0)]
    load = nats * per_deadline  # f = load (1 + 1/ratio)
    room = s.server_max_frequency - load.sum()
    if 0 < room < (load / ratio).sum():
        ratio = _sped_up(s, senders, nats, costs, room)
    return Centre(senders, nats, ratio)


def _cheap_nats(s: Scenario, senders: np.ndarray, least: Array) -> Array:
    options = np.maximum(np.outer(_SHARES, s.task_size[senders]), least)
    costs = np.array([_cost(s, senders, nats, _RATIOS[::2, None]).min(axis=0) for nats in options])
    return options[costs.argmin(axis=0), np.arange(len(senders))]


def _may_gain(s: Scenario) -> np.ndarray:
    """Sending a nat costs at least N/w, so a user whose dearest local nat costs less never offloads.

    Left in, it would sit at the apex of its cones, where interior-point methods stall.
    """
    dearest = 3 * s.user_capacitance * s.cycles_per_nat * local_frequency(s, 1.0) ** 2
    return dearest > s.noise_to_gain / s.user_bandwidth


def _sped_up(s: Scenario, senders: np.ndarray, nats: Array, costs: Array, room: float) -> Array:
    """Ratios that leave Σf at its cap, by taking the cheapest moves along the grid first."""
    extra = nats * s.cycles_per_nat[senders] / s.deadline / _RATIOS[:, None]
    saved = -np.diff(extra, axis=0)
    price = np.nan_to_num(np.diff(costs, axis=0) / saved, nan=np.inf, posinf=np.inf)
    order = np.argsort(price, axis=None)
    enough = np.cumsum(saved.ravel()[order][::-1])[::-1] <= room
    ratio = _RATIOS[(price < price.ravel()[order[enough.argmax() if enough.any() else -1]]).sum(axis=0)]
    return ratio * (extra[0] * _RATIOS[0] / ratio).sum() / room


def _cost(s: Scenario, senders: np.ndarray, nats: Array, ratio: Array) -> Array:
    """What each sender costs the access point, apart from cooling."""
    time = s.deadline / (1 + ratio)
    cycles = nats * s.cycles_per_nat[senders]
    server = physics.cpu_energy(cycles, s.server_capacitance, cycles / (time * ratio))
    spent = _local_energy(s, senders, s.task_size[senders] - nats) + _radio_energy(s, senders, nats, time)
    return spent / s.harvest_gain[senders] + server


def _local_energy(s: Scenario, users: np.ndarray | slice, nats: Array) -> Array:
    cycles = nats * s.cycles_per_nat[users]
    return physics.cpu_energy(cycles, s.user_capacitance[users], cycles / s.deadline)


def _radio_energy(s: Scenario, senders: np.ndarray, nats: Array, time: Array) -> Array:
    return physics.offload_energy(nats, time, s.user_bandwidth, s.noise_to_gain[senders])
