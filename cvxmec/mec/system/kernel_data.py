"""A scenario as compiled code takes it, under the paper's symbols."""

from typing import NamedTuple

from cvxmec.base.arrays import Array
from cvxmec.mec.system.scenario import Scenario


class Data(NamedTuple):
    # Per user
    R: Array
    B: Array
    k: Array
    fu_max: Array
    N: Array  # σ²/g
    θH: Array
    # Shared
    φT: float
    D: float  # (1-φ)T
    w: float  # W/I
    δ: float
    Pb_max: float
    fs_max: float
    ε1: float
    Pa_max: float
    ε2: float


def data_of(s: Scenario) -> Data:
    """Its own arrays are copied, since compiled code takes a read-only array for another type."""
    return Data(
        s.task_size.copy(),
        s.cycles_per_nat.copy(),
        s.user_capacitance.copy(),
        s.user_max_frequency.copy(),
        s.noise_to_gain,
        s.harvest_gain,
        s.charging_time,
        s.deadline,
        s.user_bandwidth,
        s.server_capacitance,
        s.max_wpt_power,
        s.server_max_frequency,
        s.air_coefficient,
        s.air_capacity,
        s.chiller_coefficient,
    )
