"""A scenario under the paper's symbols, as numbers or as CVXPY Parameters."""

from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np

from cvxmec.base.arrays import Array
from cvxmec.mec.system import physics
from cvxmec.mec.system.allocation import local_frequency
from cvxmec.mec.system.scenario import Scenario


@dataclass(frozen=True)
class Symbols:
    """Senders are the users who may offload. Only they have a time and a server frequency."""

    φT: Any
    D: Any  # (1-φ)T
    w: Any  # W/I
    δ: Any
    ε1: Any
    ε2: Any
    Pa_max: Any
    Pb_max: Any
    fs_max: Any
    # Per user
    θH: Any
    E_loc: Any  # (3), where the split is known, and otherwise 0
    # Per sender
    R: Any
    B: Any
    k: Any
    N: Any  # σ²/g
    fu_max: Any
    x: Any  # (1-a)R, where the split is known

    @classmethod
    def of(cls, s: Scenario, split: Array | None, senders: np.ndarray) -> Self:
        a = np.ones(s.users) if split is None else split
        local = s.deadline * physics.cpu_power(s.user_capacitance, local_frequency(s, a))
        if split is None:
            local[senders] = 0.0
        return cls(
            φT=s.charging_time,
            D=s.deadline,
            w=s.user_bandwidth,
            δ=s.server_capacitance,
            ε1=s.air_coefficient,
            ε2=s.chiller_coefficient,
            Pa_max=s.air_capacity,
            Pb_max=s.max_wpt_power,
            fs_max=s.server_max_frequency,
            θH=s.harvest_gain,
            E_loc=local,
            R=s.task_size[senders],
            B=s.cycles_per_nat[senders],
            k=s.user_capacitance[senders],
            N=s.noise_to_gain[senders],
            fu_max=s.user_max_frequency[senders],
            x=((1 - a) * s.task_size)[senders],
        )

    def as_parameters(self) -> Self:
        """The same shapes with no values, for a program that is compiled once and then filled."""
        return type(self)(
            *(cp.Parameter(np.shape(v), nonneg=True) if np.size(v) else v for v in vars(self).values())
        )

    def fill(self, values: Self) -> None:
        for parameter, value in zip(vars(self).values(), vars(values).values(), strict=True):
            if isinstance(parameter, cp.Parameter):
                parameter.save_value(value)
