"""Seeded models in SI units, as printed and again in DCP form, with optima from their KKT conditions.

A family takes a random generator, a number of users, and `data`, which may turn numbers into Parameters.
"""

import itertools
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import multiply as times
from models import LN2, SIZES, between, log_root
from scipy.special import lambertw

import cvxmec
from cvxmec.mec.families import FAMILIES as SCENARIOS


class Pair(NamedTuple):
    printed: cp.Problem
    by_hand: cp.Problem
    optimum: float


def as_parameter(value):
    return cp.Parameter(np.shape(value), nonneg=True, value=value)


def draw(family, index, data=np.asarray, seed=30):
    return family(np.random.default_rng([seed, index]), SIZES[index % len(SIZES)], data)


def problem_15(s, split, data=np.asarray):
    """(15) with the cooling power (11), in the paper's symbols."""
    a, R, B, k = (
        data(np.broadcast_to(x, s.users) * 1.0)
        for x in (split, s.task_size, s.cycles_per_nat, s.user_capacitance)
    )
    φ, T, δ, w, g = (
        s.wpt_fraction,
        s.slot,
        s.server_capacitance,
        s.bandwidth / s.users,
        data(s.uplink_gain * np.ones(s.users)),
    )
    f_s, P_b, T_off = (cp.Variable(s.users, nonneg=True, name=name) for name in ("f_s", "P_b", "T_off"))
    ε1, ε2, x = s.air_coefficient, s.chiller_coefficient, times(1 - a, R)
    P_TH, P_comp = min(s.air_capacity, np.sqrt(ε2 / (3 * ε1)) if ε1 else np.inf), cp.sum(δ * f_s**3)
    E_cool = (ε1 * cp.minimum(P_comp, P_TH) ** 3 + ε2 * cp.pos(P_comp - P_TH)) * (1 - φ) * T
    E_loc = times(times(a**3, R**3), times(k, B**3)) / ((1 - φ) ** 2 * T**2)
    E_off = times(times(s.noise_power / g, cp.exp(x / times(T_off, w)) - 1), T_off)
    constraints = [
        E_loc + E_off <= times(P_b, φ * T * s.harvest_efficiency * s.downlink_gain),
        T_off + times(x, B) / f_s <= (1 - φ) * T,
        cp.sum(f_s) <= s.server_max_frequency,
        cp.sum(P_b) <= s.max_wpt_power,
    ]
    return cp.Problem(cp.Minimize(cp.sum(φ * T * P_b + times(times(x, B) * δ, f_s**2)) + E_cool), constraints)


def paper(rng, n, data):
    split = rng.uniform(0, 0.95, n)
    s = SCENARIOS["mixed"](rng, n, split)
    x, D, f, P, t = (
        data((1 - split) * s.task_size),
        s.deadline,
        *(cp.Variable(n, nonneg=True) for _ in range(3)),
    )
    u, air, heat = cp.Variable(n), cp.Variable(nonneg=True), s.server_capacitance * cp.sum(f**3)
    E_loc = data(s.user_capacitance * (split * s.task_size * s.cycles_per_nat) ** 3 / D**2)
    cooling = s.air_coefficient * air**3 + s.chiller_coefficient * cp.pos(heat - air)
    constraints = [
        E_loc + times(data(s.noise_power / s.uplink_gain * np.ones(n)), u - t)
        <= times(P, (s.slot - D) * s.harvest_efficiency * s.downlink_gain),
        t + times(times(x, s.cycles_per_nat), cp.inv_pos(f)) <= D,
        *(cp.sum(f) <= s.server_max_frequency, cp.sum(P) <= s.max_wpt_power, air <= s.air_capacity),
        cp.ExpCone(x / (s.bandwidth / n), t, u),
    ]
    energy = (s.slot - D) * cp.sum(P) + times(x, s.cycles_per_nat * s.server_capacitance) @ f**2 + D * cooling
    return Pair(
        problem_15(s, split, data),
        cp.Problem(cp.Minimize(energy), constraints),
        cvxmec.solve(s, split).objective,
    )


def harvest_then_transmit(rng, n, data):
    """Ju and Zhang, "Throughput maximization in wireless powered communication networks"."""
    gain, band = between(rng, 1e-7, 1e-4, n), between(rng, 1e5, 2e7)
    snr = 1.5 * gain**2 / between(rng, 1e-15, 1e-13)
    γ, τ0, τ = data(snr), cp.Variable(nonneg=True), cp.Variable(n, nonneg=True)
    rates = times(τ, cp.log(1 + γ * τ0 / τ)), -cp.rel_entr(τ, τ + γ * τ0)
    z = (snr.sum() - 1) / lambertw((snr.sum() - 1) / np.e).real
    problems = (cp.Problem(cp.Maximize(band * cp.sum(rate) / LN2), [τ0 + cp.sum(τ) <= 1]) for rate in rates)
    return Pair(*problems, band * snr.sum() / (z * LN2))


def _least_power(nats, floor, band):
    """Of Σ floor w (e^(nats/w) - 1), with Σw = band."""

    def efficiency(price):
        return 1 + lambertw((price / floor - 1) / np.e).real

    z = efficiency(log_root(lambda price: (nats / efficiency(price)).sum() - band, 1e-9 * floor.max(), 1e9))
    return (floor * nats * np.expm1(z) / z).sum()


def fdma_offloading(rng, n, data):
    """Each user sends its task in its own band, within one slot, for the least energy."""
    bits, gain, slot, N0 = (
        between(rng, 1e4, 1e6, n),
        between(rng, 1e-13, 1e-9, n),
        between(rng, 0.02, 0.5),
        4e-21,
    )
    band, w, u = bits.sum() / slot / between(rng, 0.3, 8), cp.Variable(n, nonneg=True), cp.Variable(n)
    L, h = data(bits), data(gain)
    printed = cp.Minimize(slot * cp.sum(times(N0 * w / h, 2 ** (L / (w * slot)) - 1)))
    cone = cp.ExpCone(L * LN2 / slot, w, u)
    by_hand = cp.Problem(cp.Minimize(slot * N0 * cp.sum((u - w) / h)), [cp.sum(w) <= band, cone])
    return Pair(
        cp.Problem(printed, [cp.sum(w) <= band]),
        by_hand,
        slot * _least_power(bits * LN2 / slot, N0 / gain, band),
    )


def ofdma_rates(rng, n, data):
    """Bandwidth and power that meet each user's rate. The signs are stated as constraints."""
    rate, gain, N0 = between(rng, 1e5, 1e7, n), between(rng, 1e-13, 1e-9, n), 4e-21
    band, w, p, g, R = (
        rate.sum() / between(rng, 0.3, 8),
        cp.Variable(n),
        cp.Variable(n),
        data(gain),
        data(rate),
    )
    rates = times(w, cp.log(1 + times(g, p) / (N0 * w))), -cp.rel_entr(w, w + times(g, p) / N0)
    problems = (
        cp.Problem(cp.Minimize(cp.sum(p)), [r / LN2 >= R, cp.sum(w) <= band, w >= 0, p >= 0]) for r in rates
    )
    return Pair(*problems, _least_power(rate * LN2, N0 / gain, band))


def ofdma_subcarriers(rng, n, data):
    """Five subcarriers for two users. The optimum is the best water-filling of all choices."""
    snr, budget = rng.exponential(size=(2, 5)) * between(rng, 1e2, 1e4, (2, 1)), 0.2
    x, p, γ = cp.Variable((2, 5), boolean=True), cp.Variable((2, 5), nonneg=True), data(snr)
    nats = times(x, cp.log(1 + times(γ, p))), -cp.rel_entr(x, x + times(γ, p))
    limits = [cp.sum(x, axis=0) == 1, cp.sum(p, axis=1) <= budget]

    def filled(floor):
        level = len(floor) and log_root(lambda level: np.maximum(level - floor, 0).sum() - budget)
        return np.log(np.maximum(level / floor, 1)).sum()

    owners = map(np.array, itertools.product((0, 1), repeat=5))
    best = max(sum(filled(1 / snr[k, owner == k]) for k in (0, 1)) for owner in owners)
    return Pair(
        *(cp.Problem(cp.Maximize(15e3 * cp.sum(each) / LN2), limits) for each in nats), 15e3 * best / LN2
    )


def relays(rng, n, data):
    """Amplify-and-forward hops at a high SNR share one budget. Each acts as one channel."""
    first, second, budget = *between(rng, 1e-11, 1e-8, (2, n)) / 1e-13, between(rng, 0.1, 10)
    p, q, u = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True), cp.Variable(n)
    x, y, limit = times(data(first), p), times(data(second), q), cp.sum(p + q) <= budget
    printed = cp.Problem(cp.Maximize(1e6 / 2 * cp.sum(cp.log(1 + times(x, y) / (x + y))) / LN2), [limit])
    cone = cp.SOC(x + y - 2 * u, cp.vstack([2 * u, x - y]), axis=0)
    floor = (first**-0.5 + second**-0.5) ** 2
    level = log_root(lambda level: np.maximum(level - floor, 0).sum() - budget)
    by_hand = cp.Problem(cp.Maximize(1e6 / 2 * cp.sum(cp.log(1 + u)) / LN2), [limit, cone])
    return Pair(printed, by_hand, 1e6 / 2 * np.log2(np.maximum(level / floor, 1)).sum())


def queues(rng, n, data):
    """Kleinrock's flow assignment over M/M/1 servers."""
    service = between(rng, 10, 5000, n)
    total, λ, μ = service.sum() * rng.uniform(0.2, 0.95), cp.Variable(n, nonneg=True), data(service)
    queued = λ / (μ - λ), times(μ, cp.inv_pos(μ - λ)) - 1
    price = log_root(lambda price: np.maximum(service - np.sqrt(service / price), 0).sum() - total)
    best = np.maximum(service - np.sqrt(service / price), 0)
    problems = (
        cp.Problem(cp.Minimize(cp.sum(each) / total), [cp.sum(λ) == total, λ <= μ]) for each in queued
    )
    return Pair(*problems, (best / (service - best)).sum() / total)


def shared_computing(rng, n, data):
    """A task is split over processors that compute in turn. Each takes k c³/t² joules."""
    k, cycles, deadline = between(rng, 1e-28, 1e-26, n), between(rng, 1e7, 1e9), between(rng, 0.05, 1)
    c, t, κ, least = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True), data(k), cycles / (2 * n)
    limits, block = (
        [cp.sum(c) == cycles, c >= least, cp.sum(t) <= deadline],
        cvxmec.conic.timed_cpu_energy(c, κ, t),
    )
    by_hand = cp.Problem(cp.Minimize(cp.sum(block.value)), limits + block.constraints)
    optimum = (least * np.cbrt(k).sum() + cycles / 2 * np.cbrt(k.min())) ** 3 / deadline**2
    return Pair(cp.Problem(cp.Minimize(κ @ (c**3 / t**2)), limits), by_hand, optimum)


def sinr_targets(rng, n, data):
    """Foschini and Miljanic's power control. All targets are met exactly."""
    own, cross, noise = between(rng, 1e-10, 1e-8, n), rng.uniform(size=(n, n)) * (1 - np.eye(n)), 1e-13
    rate, p = between(rng, 2e5, 3e6, n), cp.Variable(n, nonneg=True)
    cross, target = cross * (own / (2 ** (rate / 1e6) - 1))[:, None] / n, 2 ** (rate / 1e6) - 1
    signal, heard = times(data(own), p), cross @ p + noise
    limits = 1e6 * cp.log(1 + signal / heard) / LN2 >= data(rate), signal >= times(data(target), heard)
    optimum = np.linalg.solve(np.diag(own / target) - cross, np.full(n, noise)).sum()
    return Pair(*(cp.Problem(cp.Minimize(cp.sum(p)), [limit]) for limit in limits), optimum)


def upload_and_compute(rng, n, data):
    """The total delay, over shares of a band and of a server's clock."""
    bits, cycles, snr = between(rng, 1e5, 1e7, n), between(rng, 1e7, 1e9, n), between(rng, 1e6, 1e10, n)
    band, clock, w, f = (
        between(rng, 1e6, 4e7),
        between(rng, 2e9, 5e10),
        *(cp.Variable(n, nonneg=True) for _ in range(2)),
    )
    L, C, s = map(data, (bits, cycles, snr))
    printed = L / (times(w, cp.log(1 + s / w)) / LN2) + C / f
    by_hand = times(L * LN2, cp.inv_pos(-cp.rel_entr(w, w + s))) + times(C, cp.inv_pos(f))

    def shares(price):
        low, high = np.full(n, 1e-3), np.full(n, 1e10)
        for _ in range(60):
            x = np.sqrt(low * high)
            gain = bits * LN2 * (np.log1p(snr / x) - snr / (x + snr)) / (x * np.log1p(snr / x)) ** 2
            low, high = np.where(gain > price, x, low), np.where(gain > price, high, x)
        return x

    best = shares(log_root(lambda price: shares(price).sum() - band, 1e-20, 1e5))
    optimum = (bits / (best * np.log2(1 + snr / best))).sum() + np.sqrt(cycles).sum() ** 2 / clock
    limits = [cp.sum(w) <= band, cp.sum(f) <= clock]
    return Pair(*(cp.Problem(cp.Minimize(cp.sum(delay)), limits) for delay in (printed, by_hand)), optimum)


FAMILIES = [paper, harvest_then_transmit, fdma_offloading, ofdma_rates, ofdma_subcarriers, relays, queues]
FAMILIES += [shared_computing, sinr_targets, upload_and_compute]
