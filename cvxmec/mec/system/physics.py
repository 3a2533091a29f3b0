"""The physical equations (1)-(14), numbered as in the paper.

Each is plain arithmetic, so that it takes floats or arrays and compiled code can call it too.
"""

import math
from typing import Any

import numpy as np

from cvxmec.base.jit import exact

Value = Any  # a float or an array of them


@exact
def harvested_energy(wpt_power: Value, charging_time: Value, harvest_gain: Value) -> Value:
    """(1) E_h = P_b φT θH."""
    return wpt_power * charging_time * harvest_gain


@exact
def cpu_time(cycles: Value, frequency: Value) -> Value:
    """(2) and (6) T = cycles / f. No work takes no time, even at f = 0."""
    return cycles / (frequency + (cycles == 0))


@exact
def cpu_power(capacitance: Value, frequency: Value) -> Value:
    """P = k f³ at a user, and δ f³ at the server, where it is the heat to be removed."""
    return capacitance * frequency * frequency * frequency


@exact
def cpu_energy(cycles: Value, capacitance: Value, frequency: Value) -> Value:
    """(3) E_loc = aRB k f_u², and (7) E_comp = (1-a)RB δ f_s²."""
    return cycles * capacitance * frequency * frequency


@exact
def spectral_efficiency(nats: Value, time: Value, bandwidth: Value) -> Value:
    """z = x / (t w), the exponent of (5), in nats/s/Hz. It is zero when nothing is sent."""
    return nats / (time * bandwidth + (nats == 0))


@exact
def offload_energy(nats: Value, time: Value, bandwidth: Value, noise_to_gain: Value) -> Value:
    """(4) and (5) E_off = t (σ²/g) (e^z - 1)."""
    return time * noise_to_gain * np.expm1(spectral_efficiency(nats, time, bandwidth))


@exact
def cooling_threshold(air_coefficient: float, air_capacity: float, chiller_coefficient: float) -> float:
    """P_TH = min(P_a max, sqrt(ε₂ / 3ε₁)), the heat at which the chiller starts."""
    if air_coefficient == 0:
        return air_capacity
    return min(air_capacity, math.sqrt(chiller_coefficient / (3 * air_coefficient)))


@exact
def cooling_power(
    heat: Value, air_coefficient: float, air_capacity: float, chiller_coefficient: float
) -> Value:
    """(11) P_cool = ε₁ P_a³ + ε₂ (heat - P_a): outside air (8) up to P_TH, chilled water (9) for the rest.

    Over the deadline this is the cooling energy (12), E_cool = P_cool (1-φ)T.
    """
    air = np.minimum(heat, cooling_threshold(air_coefficient, air_capacity, chiller_coefficient))
    return air_coefficient * air**3 + chiller_coefficient * (heat - air)


@exact
def just_in_time_frequency(cycles: Value, time: Value) -> Value:
    """(14) and (34) f = cycles / time, the slowest clock that finishes."""
    return cycles / (time + (cycles == 0))
