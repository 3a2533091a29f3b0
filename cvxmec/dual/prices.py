"""The dual problem (19), reduced to three prices and solved by nested searches: π outside ν outside ρ.

The dual is concave, so each search is for the root of a falling function. On leaving, a search folds its
price out of the Hessian (a Schur complement), which gives the search around it an exact Newton slope.
"""

import math

from cvxmec.dual import search
from cvxmec.dual.jit import compiled
from cvxmec.dual.physical import cooling_power, cooling_threshold
from cvxmec.dual.state import Record
from cvxmec.dual.users import respond

_HIGHEST_PRICE = 1e250
_ROUNDING = 1e-15


@compiled
def _air_heat(m: Record, capacity: float) -> float:
    """The P_a that minimises ε₁P_a³ - ρP_a."""
    return cooling_threshold(m.air_coefficient, capacity, m.rho)


@compiled
def _price_cooling(m: Record, blocks: Record) -> None:
    """Find the ρ in [0, ε₂] that is a slope of the cooling curve (11) at the heat that it leads to."""
    state = search.begin(0.0, m.chiller)
    # Aim just under the kink: with a dear chiller, even a rounding error above it is costly.
    capacity = m.air_capacity * (1 - 4 * search.TOLERANCE)
    for _ in range(search.MAX_ROUNDS):
        respond(m, blocks)
        air = _air_heat(m, capacity)
        excess = 0.0 if m.heat == air else (m.heat - air) / max(m.heat, air)
        if search.cleared(state, m.rho, excess):
            break
        # One Newton step towards ρ = 3ε₁ heat², one towards heat = P_a max. The kink takes the higher.
        fall = m.rr / m.deadline
        feedback = 6 * m.air_coefficient * m.heat * fall
        on_curve = (3 * m.air_coefficient * m.heat * m.heat + feedback * m.rho) / (1 + feedback)
        on_kink = m.rho + m.heat / fall * (m.heat / capacity - 1) if fall > 0 else 0.0
        state, m.rho = search.advance(state, m.rho, excess, min(max(on_curve, on_kink), m.chiller))
    if 0 < m.rho < m.chiller and m.rr > 0:
        air = _air_heat(m, capacity)
        curvature = m.rr + (m.deadline * air / (2 * m.rho) if air < capacity else 0.0)
        m.ss -= m.sr * (m.sr / curvature)
        m.sn -= m.sr * (m.nr / curvature)
        m.nn -= m.nr * (m.nr / curvature)


@compiled
def price_frequency(m: Record, blocks: Record, floor: float) -> None:
    """Find the least ν >= `floor` at which Σf is within the server's cap."""
    state = search.begin(floor, _HIGHEST_PRICE)
    for _ in range(search.MAX_ROUNDS):
        _price_cooling(m, blocks)
        excess = m.frequency / m.frequency_cap - 1
        if search.cleared(state, m.nu, excess):
            break
        # Σf falls towards the load about as 1/sqrt(ν), so Newton's method is run on 1/(Σf - load)².
        step = (m.frequency - m.frequency_cap) / m.nn
        if m.load < m.frequency_cap:
            ratio = (m.frequency - m.load) / (m.frequency_cap - m.load)
            step *= ratio * (1 + ratio) / 2
        state, m.nu = search.advance(state, m.nu, excess, m.nu + step)
    if m.nu > floor and m.nn > 0:
        m.ss -= m.sn * (m.sn / m.nn)


@compiled
def least_wpt_energy(m: Record, blocks: Record) -> float:
    """A proved and tight lower bound on φT ΣP_b under the server's cap: the dual with δ = 0.

    It is NaN if some user's root was not found.
    """
    kept = m.capacitance, m.chiller, m.nu, m.rho
    floor = 1e-18 * m.budget / m.frequency_cap  # too low to move the bound, yet it keeps f finite
    m.nu = max(m.nu + m.compute / m.frequency, floor) if m.frequency > 0 else floor
    m.capacitance = m.chiller = m.rho = 0.0
    price_frequency(m, blocks, floor)
    bound = m.wpt + m.nu * (m.frequency - m.frequency_cap * (1 + _ROUNDING))
    m.capacitance, m.chiller, m.nu, m.rho = kept
    return bound if m.settled else math.nan


@compiled
def price_power(m: Record, blocks: Record) -> float:
    """Find all three prices. Returns the least WPT energy if the cap matters, and otherwise zero.

    If that is above the budget then the problem is infeasible, and the prices mean nothing.
    """
    state = search.begin(1.0, _HIGHEST_PRICE)
    least = 0.0
    for attempt in range(search.MAX_ROUNDS):
        price_frequency(m, blocks, 0.0)
        wpt, fall, follow = m.wpt, m.ss, -m.sn / m.nn
        excess = wpt / m.budget - 1
        if search.cleared(state, m.markup, excess):
            break
        if attempt == 0:
            least = least_wpt_energy(m, blocks)
            if not least <= m.budget * (1 + search.TOLERANCE / 2):
                break
        # The energy above its least falls as a power of s, so Newton's method is run on their logarithms.
        above, allowed = wpt - least, max(m.budget - least, search.TOLERANCE / 4 * m.budget)
        growth = math.exp(min(math.log(above / allowed) * above / (m.markup * fall), 7.0))
        before = m.markup
        state, m.markup = search.advance(state, before, excess, before * growth)
        if m.nu > 0 and math.isfinite(follow):
            m.nu *= (m.markup / before) ** min(max(follow * before / m.nu, 0.0), 1.5)
    return least


@compiled
def lower_bound(m: Record) -> float:
    """The dual function (18) at the market's prices, less what rounding could have added to it."""
    air = _air_heat(m, m.air_capacity)
    cooling = cooling_power(air, m.air_coefficient, m.air_capacity, m.chiller) + m.rho * (m.heat - air)
    slack = (m.markup - 1) * (m.wpt - m.budget) + m.nu * (m.frequency - m.frequency_cap)
    rounding = _ROUNDING * (m.markup * m.wpt + m.nu * m.frequency)
    return m.wpt + m.compute + m.deadline * cooling + slack - rounding if m.settled else math.nan
