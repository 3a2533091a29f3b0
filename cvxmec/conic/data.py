"""A scenario as compiled code takes it, under the names of `Symbols`. Its arrays have every user."""

from typing import NamedTuple

from cvxmec.model.audit import cooling_of
from cvxmec.model.keys import Array
from cvxmec.model.scenario import Scenario


class Data(NamedTuple):
    R: Array
    B: Array
    k: Array
    N: Array
    θH: Array
    φT: float
    D: float
    w: float
    δ: float
    Pb_max: float
    fs_max: float
    ε1: float
    Pa_max: float
    ε2: float


def data_of(s: Scenario) -> Data:
    R, B, k = s.task_size.copy(), s.cycles_per_nat.copy(), s.user_capacitance.copy()  # which are read-only
    shared = s.charging_time, s.deadline, s.user_bandwidth, s.server_capacitance
    caps = s.max_wpt_power, s.server_max_frequency
    return Data(R, B, k, s.noise_to_gain, s.harvest_gain, *shared, *caps, *cooling_of(s))
