"""Seeded models of the field, typed in SI units, each with an optimum from its KKT conditions.

A family takes a random generator and a number of users, and returns a problem and its optimum.
"""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq, linprog
from scipy.special import lambertw

import cvxmec
from cvxmec import conic
from cvxmec.mec.families import FAMILIES as SCENARIOS

LN2 = np.log(2)


def between(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def log_root(function, low=1e-60, high=1e60):
    return np.exp(brentq(lambda u: function(np.exp(u)), np.log(low), np.log(high), xtol=1e-14, rtol=1e-15))


def clock_speeds(rng, n):
    cycles, k, deadline = between(rng, 1e5, 1e9, n), between(rng, 1e-28, 1e-25, n), between(rng, 0.01, 1)
    f = cp.Variable(n)
    problem = cp.Problem(cp.Minimize((k * cycles) @ cp.square(f)), [cycles @ cp.inv_pos(f) <= deadline])
    return problem, (cycles @ np.cbrt(k)) ** 3 / deadline**2


def harvest_then_send(rng, n):
    gain, band, slot = between(rng, 1e-7, 1e-4, n), between(rng, 1e5, 2e7), between(rng, 0.01, 1)
    snr = 0.5 * 3.0 * gain**2 / between(rng, 1e-15, 1e-13)
    charge, send = cp.Variable(), cp.Variable(n)
    bits = band / LN2 * cp.sum(-cp.rel_entr(send, send + snr * charge))
    total = snr.sum()
    z = (total - 1) / lambertw((total - 1) / np.e).real
    return cp.Problem(cp.Maximize(bits), [charge + cp.sum(send) <= slot]), band * slot * total / (z * LN2)


def _filled(floor, budget):
    level = log_root(lambda level: np.maximum(level - floor, 0).sum() - budget)
    return np.log(np.maximum(level / floor, 1)).sum()


def water_filling(rng, n):
    gain, noise, power, band = between(rng, 1e-13, 1e-8, n), between(rng, 1e-15, 1e-12), 0.2, 1.8e5
    p = cp.Variable(n, nonneg=True)
    rate = band / LN2 * cp.sum(cp.log(1 + cp.multiply(gain / noise, p)))
    return cp.Problem(cp.Maximize(rate), [cp.sum(p) <= power]), band / LN2 * _filled(noise / gain, power)


def received_power(rng, n):
    """Water-filling again, with watts inside the logarithm."""
    gain, noise, power = between(rng, 1e-12, 1e-8, n), between(rng, 1e-15, 1e-13), between(rng, 0.1, 10)
    p = cp.Variable(n)
    nats = cp.sum(cp.log(noise + cp.multiply(gain, p)) - np.log(noise))
    return cp.Problem(cp.Maximize(nats), [cp.sum(p) <= power, p >= 0]), _filled(noise / gain, power)


def band_shares(rng, n):
    rate, floor = between(rng, 1e5, 1e7, n), 4e-21 / between(rng, 1e-13, 1e-9, n)
    band = rate.sum() / between(rng, 0.2, 6)
    w = cp.Variable(n)
    power = conic.offload_energy(rate, w, 1.0, floor)

    def efficiency(price):
        return 1 + lambertw((price / floor - 1) / np.e).real

    z = efficiency(log_root(lambda price: (rate / efficiency(price)).sum() - band, 1e-9 * floor.max(), 1e9))
    problem = cp.Problem(cp.Minimize(cp.sum(power.value)), [cp.sum(w) <= band, *power.constraints])
    return problem, (floor * rate * np.expm1(z) / z).sum()


def max_min_rate(rng, n):
    snr, power, band = between(rng, 1e-12, 1e-8, n) / 1e-13, between(rng, 0.1, 40), between(rng, 1e5, 1e8)
    p = cp.Variable(n)
    problem = cp.Problem(cp.Maximize(cp.min(band * cp.log1p(cp.multiply(snr, p)))), [cp.sum(p) <= power])
    return problem, band * np.log1p(power / (1 / snr).sum())


def queue_delays(rng, n):
    arrivals, cycles = between(rng, 1, 500, n), between(rng, 1e5, 1e8, n)
    spare = arrivals @ cycles * between(rng, 0.05, 5)
    f = cp.Variable(n)
    delay = arrivals @ cp.inv_pos(f / cycles - arrivals)
    problem = cp.Problem(cp.Minimize(delay), [cp.sum(f) <= arrivals @ cycles + spare, f <= 1e30])
    return problem, np.sqrt(arrivals * cycles).sum() ** 2 / spare


def _channels(rng, users, antennas):
    fading = rng.normal(size=(users, antennas)) + 1j * rng.normal(size=(users, antennas))
    return fading * np.sqrt(between(rng, 1e-12, 1e-8, (users, 1)))


def complex_beams(rng, n):
    """The least power that meets each SINR. The optimum is the fixed point of the dual uplink."""
    n = min(n, 6)
    H, noise, sinr = _channels(rng, n, n + 2), 1e-13, between(rng, 0.5, 30)
    W = cp.Variable((n + 2, n), complex=True)
    constraints = []
    for i, h in enumerate(H):
        others = [h @ W[:, j] for j in range(n) if j != i]
        wanted = h @ W[:, i]
        constraints += [cp.norm(cp.hstack([*others, noise**0.5])) <= cp.real(wanted) / sinr**0.5]
        constraints += [cp.imag(wanted) == 0]
    q = np.zeros(n)
    for _ in range(3000):
        inverse = np.linalg.inv(np.eye(n + 2) + (H.conj().T * q) @ H)
        q = 1 / ((1 + 1 / sinr) * np.einsum("ia,ab,ib->i", H, inverse, H.conj()).real)
    return cp.Problem(cp.Minimize(cp.sum_squares(W)), constraints), noise * q.sum()


def proportional_fairness(rng, n):
    per_hertz, band = between(rng, 0.05, 10, n), between(rng, 1e6, 1e9)
    w = cp.Variable(n)
    problem = cp.Problem(cp.Maximize(cp.geo_mean(cp.multiply(per_hertz, w))), [cp.sum(w) == band])
    return problem, np.exp(np.log(per_hertz).mean()) * band / n


def energy_and_delay(rng, n):
    """Each user trades energy against delay, and some clocks are at their caps."""
    cycles, k, worth = between(rng, 1e6, 1e9, n), between(rng, 1e-28, 1e-26, n), between(rng, 1e-3, 10)
    most = between(rng, 2e8, 3e9, n)
    f = cp.Variable(n)
    cost = cp.sum(conic.cpu_energy(cycles, k, f)) + worth * cycles @ cp.inv_pos(f)
    best = np.minimum(np.cbrt(worth / (2 * k)), most)
    return cp.Problem(cp.Minimize(cost), [f <= most]), cycles @ (k * best**2 + worth / best)


def task_routing(rng, n):
    bits, joules = between(rng, 1e4, 1e7, n), between(rng, 1e-9, 1e-6, (n, 3))
    capacity = bits.sum() * np.array([0.2, 0.4, 0.7])
    x = cp.Variable((n, 3), nonneg=True)
    constraints = [cp.sum(x, axis=1) == bits, 1e3 * cp.sum(x, axis=0) <= 1e3 * capacity]
    cost = (joules * bits[:, None]).ravel()
    shares = linprog(
        1e3 * cost / cost.max(),
        np.kron(bits, np.eye(3)) / bits.sum(),
        capacity / bits.sum(),
        np.kron(np.eye(n), np.ones(3)),
        np.ones(n),
    ).x
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(joules, x))), constraints), cost @ shares


def energy_beam(rng, n):
    """A semidefinite program, whose answer is the strongest eigenvector."""
    H, power = _channels(rng, n, 4), between(rng, 0.1, 40)
    gram = H.conj().T @ H
    X = cp.Variable((4, 4), hermitian=True)
    problem = cp.Problem(cp.Maximize(cp.real(cp.trace(gram @ X))), [X >> 0, cp.real(cp.trace(X)) <= power])
    return problem, power * np.linalg.eigvalsh(gram)[-1]


def voltage_scaling(rng, n):
    """Power cones."""
    exponent, load = rng.uniform(2.1, 3.4), between(rng, 1e8, 1e11)
    k = between(rng, 0.1, 10, n) * 1e9**-exponent
    f, bound = cp.Variable(n), cp.Variable(n)
    problem = cp.Problem(
        cp.Minimize(k @ bound), [cp.PowCone3D(bound, np.ones(n), f, 1 / exponent), cp.sum(f) >= load]
    )
    return problem, load**exponent * (k ** (1 / (1 - exponent))).sum() ** (1 - exponent)


def printed_15(s, a):
    """The paper's (15), as a reader would type it."""
    a = np.broadcast_to(a, s.users)
    x, B, D, sends = (1 - a) * s.task_size, s.cycles_per_nat, s.deadline, (1 - a) * s.task_size > 0
    P = cp.Variable(s.users)
    local = s.user_capacitance * (a * s.task_size * B) ** 3 / D**2
    harvested = cp.multiply(s.charging_time * s.harvest_gain, P)
    energy, constraints = s.charging_time * cp.sum(P), [cp.sum(P) <= s.max_wpt_power]
    if not sends.all():
        constraints.append(local[~sends] <= harvested[~sends])
    if sends.any():
        t, f = cp.Variable(sends.sum()), cp.Variable(sends.sum())
        radio = conic.offload_energy(x[sends], t, s.user_bandwidth, s.noise_to_gain[sends])
        heat = cp.sum(conic.cpu_power(s.server_capacitance, f))
        cooling = conic.cooling_power(heat, s.air_coefficient, s.air_capacity, s.chiller_coefficient)
        energy += cp.sum(conic.cpu_energy((x * B)[sends], s.server_capacitance, f)) + D * cooling.value
        constraints += [
            local[sends] + radio.value <= harvested[sends],
            t + cp.multiply((x * B)[sends], cp.inv_pos(f)) <= D,
            cp.sum(f) <= s.server_max_frequency,
            *radio.constraints,
            *cooling.constraints,
        ]
    return cp.Problem(cp.Minimize(energy), constraints)


def paper(rng, n):
    split = rng.uniform(0, 0.95, n)
    scenario = SCENARIOS["mixed"](rng, n, split)
    return printed_15(scenario, split), cvxmec.solve(scenario, split).energy.total


EVERY_SOLVER = [
    *(clock_speeds, harvest_then_send, water_filling, received_power, band_shares, max_min_rate),
    *(queue_delays, complex_beams, proportional_fairness, energy_and_delay, task_routing, paper),
]
NOT_ECOS = [energy_beam, voltage_scaling]
SIZES = (1, 2, 3, 5, 8, 12, 20, 50)


def draw(family, index, seed=0):
    return family(np.random.default_rng([seed, index]), SIZES[index % len(SIZES)])


def out_of_reach(problem, optimum, share=1e-3):
    """The problem with a demand on its objective that is just beyond the optimum."""
    goal, margin = problem.objective.expr, share * abs(optimum)
    demand = (
        goal <= optimum - margin if isinstance(problem.objective, cp.Minimize) else goal >= optimum + margin
    )
    return cp.Problem(problem.objective, [*problem.constraints, demand])


def paper_infeasible(rng, n):
    """(15) with one of its caps 0.1% under the least that would do."""
    split = rng.uniform(0, 0.95, n)
    scenario = SCENARIOS["mixed"](rng, n, split)
    key = rng.choice(["max_wpt_power", "server_max_frequency"])
    loose = (
        scenario.replace(max_wpt_power=1e-30) if key == "max_wpt_power" else scenario.replace(**{key: 1e3})
    )
    least = next(s.least for s in cvxmec.solve(loose, split).shortfalls if s.key == key)
    scenario = scenario.replace(**{key: 0.999 * least})
    assert cvxmec.solve(scenario, split).status == "infeasible"
    return printed_15(scenario, split)


def in_random_units(standard, rng, decades=9):
    """Conic data with each column, linear row and cone in units of its own, and the objective's unit."""
    from dataclasses import replace

    from cvxmec.engine.cones.sparse import diagonal

    d = standard.dimensions
    widths = [1] * (d.equations + d.inequalities) + d.second_order
    widths += [n * (n + 1) // 2 for n in d.semidefinite] + [3] * (d.exponential + len(d.power))
    rows = np.repeat(10 ** rng.uniform(-decades, decades, len(widths)), widths)
    columns = 10 ** rng.uniform(-decades, decades, len(standard.c))
    unit = 10 ** rng.uniform(-decades, decades)
    A = diagonal(rows) @ standard.A @ diagonal(columns)
    restated = replace(standard, c=unit * columns * standard.c, d=unit * standard.d, A=A, b=rows * standard.b)
    x = cp.Variable(len(columns))
    return cp.Problem(cp.Minimize(restated.c @ x + restated.d), [c for c, _ in restated.constraints(x)]), unit


def polished_15(index, seed=0, **options):
    """The worst relative errors of the offloading times and of the multipliers, against the dual solver's."""
    rng = np.random.default_rng([seed, index])
    split = rng.uniform(0, 0.95, SIZES[index % len(SIZES)])
    s = SCENARIOS["mixed"](rng, len(split), split)
    problem, exact, sends = printed_15(s, split), cvxmec.solve(s, split, tolerance=1e-9), s.task_size > 0
    solution = cvxmec.solve(problem, polish=True, **options)
    if solution.violation is None or not sends.any():
        return *[np.inf if sends.any() else 0.0] * 2, solution
    (power, *_) = problem.constraints
    (energy, latency, frequency) = problem.constraints[2 - sends.all() :][:3]
    a, m = exact.allocation, exact.multipliers

    def error(found, right, unit=0.0):
        return np.max(np.abs(found - right) / np.where(right > 0, right, unit))

    caps = error(power.dual_value, m.wpt_power, exact.objective / s.max_wpt_power)
    caps = max(
        caps, error(frequency.dual_value, m.server_frequency, exact.objective / s.server_max_frequency)
    )
    prices = max(caps, error(energy.dual_value, m.energy[sends]), error(latency.dual_value, m.latency[sends]))
    return error(latency.variables()[0].value, a.offload_time[sends]), prices, solution
