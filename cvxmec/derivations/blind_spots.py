"""What a scenario cannot show: the slips in a formula that would change nothing there."""

import numpy as np

from cvxmec.mec.system.allocation import largest_split
from cvxmec.mec.system.keys import PER_USER
from cvxmec.mec.system.result import Result
from cvxmec.mec.system.scenario import Scenario


def blind_spots(point: Result, quantity: str) -> list[str]:
    s, a, m = point.scenario, point.allocation, point.multipliers
    if quantity == "cooling_power" or a is None or m is None:
        return _of_cooling(s)
    alike = [key for key in PER_USER if np.ptp(getattr(s, key)) == 0]
    spots = {
        f"differences between users in {', '.join(alike)}": bool(alike),
        "W against W/I (there is one user)": s.users == 1,
        "k against δ (user_capacitance equals server_capacitance)": np.all(
            s.user_capacitance == s.server_capacitance
        ),
        "g against H (uplink_gain equals downlink_gain)": np.all(s.uplink_gain == s.downlink_gain),
        "a against 1 - a (the split is half)": np.allclose(a.local_fraction, 0.5),
        "φ against 1 - φ (wpt_fraction is half)": s.wpt_fraction == 0.5,
        "offloading (every user is local)": not a.server_frequency.any(),
    }
    if quantity == "user_frequency":
        return [spot for spot, blind in spots.items() if blind]
    spots |= {
        "a binding power cap (π = 0)": m.wpt_power == 0,
        "a binding cap on the server's frequency (ν = 0)": m.server_frequency == 0,
        "the chiller (it is off)": m.cooling < s.chiller_coefficient,
        "cooling by air alone (the chiller is on)": m.cooling == s.chiller_coefficient,
    }
    if quantity in ("split", "local_fraction"):
        most = largest_split(s)
        spots["a user who stays local"] = not (a.local_fraction == 1).any()
        spots["a binding cap on a user's frequency"] = not (
            (most < 1) & np.isclose(a.local_fraction, most)
        ).any()
    return [spot for spot, blind in spots.items() if blind]


def _of_cooling(s: Scenario) -> list[str]:
    if 3 * s.air_coefficient * s.air_capacity**2 >= s.chiller_coefficient:
        return ["P_a max (air_capacity is never reached, since the chiller starts first)"]
    return ["the threshold sqrt(ε₂/3ε₁) (air_capacity is reached first)"]
