"""Seeded models that invite a false claim, in SI units.

Each returns a problem and its optimum, as in `models`.
"""

import cvxpy as cp
import numpy as np
from models import LN2, between, log_root
from scipy.optimize import brentq, minimize_scalar


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints))


def most(objective, *constraints):
    return cp.Problem(cp.Maximize(objective), list(constraints))


def channel(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * between(rng, 1e-6, 1e-3)


def small(n):
    return 2 + n % 5


def trace_equation(rng, n):
    h, p = channel(rng, small(n)), between(rng, 1e-9, 1e-6)
    W, H = cp.Variable((len(h),) * 2, hermitian=True), np.outer(1.7 * h, h.conj()) / 1.7
    return least(cp.real(cp.trace(W)), W >> 0, cp.trace(H @ W) == p), p / np.vdot(h, h).real


def trace_equation_with_a_parameter(rng, n):
    h, p = channel(rng, small(n)), between(rng, 1e-9, 1e-6)
    W = cp.Variable((len(h),) * 2, hermitian=True)
    H = cp.Parameter(W.shape, complex=True, value=np.outer(1.7 * h, h.conj()) / 1.7)
    return least(cp.real(cp.trace(W)), W >> 0, cp.trace(H @ W) == p), p / np.vdot(h, h).real


def sandwich_equation(rng, n):
    """The noise is CVXPY's own, from collecting the products."""
    h, p, W = channel(rng, small(n)), between(rng, 1e-9, 1e-6), cp.Variable((small(n),) * 2, hermitian=True)
    received = (0.7 * h).conj() @ W @ h / 0.7
    limits = [received == p] if n % 2 else [cp.real(received) >= p, cp.imag(received) == 0]
    return least(cp.real(cp.trace(W)), W >> 0, *limits), p / np.vdot(h, h).real


def sandwich_of_any_matrix(rng, n):
    h, p, W = channel(rng, small(n)), between(rng, 1e-9, 1e-6), cp.Variable((small(n),) * 2, complex=True)
    received = cp.real((0.7 * h).conj() @ W @ h) / 0.7
    return least(cp.real(cp.trace(W)), W >> 0, received >= p), p / np.vdot(h, h).real


def received_covariance(rng, n):
    H, Q = channel(rng, 2, small(n)), cp.Variable((small(n),) * 2, hermitian=True)
    wanted = 3.3 * H @ (root := channel(rng, small(n), 2)) @ root.conj().T @ H.conj().T
    inverse = np.linalg.pinv(H)
    problem = least(cp.real(cp.trace(Q)), Q >> 0, wanted == H @ Q @ H.conj().T)
    return problem, np.trace(inverse @ wanted @ inverse.conj().T).real


def end_fire(rng, n):
    w, gain = cp.Variable(n + 1), between(rng, 1e-6, 1)
    return least(cp.sum_squares(w), gain * np.exp(-1j * np.pi * np.arange(n + 1)) @ w == gain), 1 / (n + 1)


def path_loss(rng, n):
    alpha, length, k = rng.uniform(2, 4.5), between(rng, 100, 1e4), between(rng, 1e-13, 1e-11, n)
    d = cp.Variable(n, nonneg=True)
    return least(k @ d**alpha, cp.sum(d) == length), length**alpha * (k ** (1 / (1 - alpha))).sum() ** (
        1 - alpha
    )


def alpha_fairness(rng, n):
    p, band, w = 1 - rng.uniform(0.1, 3), between(rng, 1e6, 1e9), between(rng, 0.1, 10, n)
    x = cp.Variable(n)
    return most(w @ x**p / p, cp.sum(x) <= band), band**p * (w ** (1 / (1 - p))).sum() ** (1 - p) / p


def weighted_mean(rng, n):
    w = rng.dirichlet(np.full(small(n), 3))
    cost = between(rng, 1e-9, 1e-2, small(n))
    x = cp.Variable(small(n))
    return most(cp.geo_mean(x, list(w)), cost @ x <= 1), np.prod((w / cost) ** w)


def real_norm(rng, n):
    p, a, x = rng.uniform(1.2, 5), between(rng, 1e-9, 1e-7, n), cp.Variable(n)
    return least(cp.pnorm(x, p), a @ x >= 1), 1 / np.linalg.norm(a, p / (p - 1))


def exact_fit(rng, n):
    A, x = rng.normal(size=(n + 3, n)) * between(rng, 1e-9, 1e3), cp.Variable(n)
    miss = A @ x - A @ (rng.normal(size=n) * between(rng, 1e-3, 1e9))
    return least([cp.sum_squares, cp.norm, cp.norm1, cp.norm_inf][rng.integers(4)](miss)), 0.0


def last_step_of_dinkelbach(rng, n):
    snr, circuit, band = between(rng, 1e1, 1e4, n), between(rng, 0.05, 1), between(rng, 1e5, 2e7) / LN2

    def surplus(q):
        p = np.maximum(band / q - 1 / snr, 0)
        return band * np.log1p(snr * p).sum() - q * (p.sum() + circuit)

    q, p = brentq(surplus, 1, 1e13, xtol=1e-300, rtol=1e-15), cp.Variable(n, nonneg=True)
    return most(
        band * cp.sum(cp.log1p(cp.multiply(snr, p))) - q * (cp.sum(p) + circuit), cp.sum(p) <= 1e3
    ), 0.0


def _frame(rng, n, queues):
    """Drift plus penalty for one frame: rates weighted by queues, less energies weighted by their prices."""
    snr, price = between(rng, 1e2, 1e5, n), between(rng, 1e1, 1e3, n) * (rng.random(n) < 0.7)
    band, cap, weight = 2.6, 0.1, (queues + 20 * rng.choice([1, 1.5], n)) * (rng.random(n) < 0.85)
    tau, e, r, f, local = (cp.Variable(n, nonneg=True) for _ in range(5))
    gain = weight @ r - price @ e + weight @ local - price @ (1e-26 * f**3)
    sent = band * -cp.rel_entr(tau, tau + cp.multiply(snr, e))
    limits = [
        cp.sum(tau) <= 1,
        e <= cap * tau,
        r <= sent,
        r <= queues,
        f <= 3e8,
        local == f / 1e8,
        local <= queues,
    ]

    def sending(i, time_price):
        """The best of one user, who pays for time. At power p it sends all of its queue, or nothing."""
        best = minimize_scalar(
            lambda u: (price[i] * np.exp(u) + time_price) / (band * np.log1p(snr[i] * np.exp(u))),
            bounds=(-40, np.log(cap)),
            options={"xatol": 1e-12},
        ).fun
        at_cap = (price[i] * cap + time_price) / (band * np.log1p(snr[i] * cap))
        return queues[i] * max(weight[i] - min(best, at_cap), 0)

    def dual(time_price):
        return time_price + sum(sending(i, time_price) for i in range(n))

    low, high = 0.0, 1e5
    for _ in range(90):  # the dual has kinks, so its minimum is bracketed
        a, b = low + 0.382 * (high - low), low + 0.618 * (high - low)
        low, high = (low, b) if dual(a) <= dual(b) else (a, high)
    speed = np.minimum(np.minimum(queues, 3), np.sqrt(weight / np.maximum(3e-2 * price, 1e-300)))
    return most(gain, *limits), dual(low) + weight @ speed - 1e-2 * price @ speed**3


def drift_plus_penalty(rng, n):
    return _frame(rng, small(n), between(rng, 0.1, 30, small(n)) * (rng.random(small(n)) < 0.7))


def empty_queues(rng, n):
    return _frame(rng, small(n), np.zeros(small(n)))


def pinned_clocks(rng, n):
    cycles, f = between(rng, 1e6, 1e9, n + 1), cp.Variable(n + 1)
    low, high, worth = np.full(n + 1, 1e6), np.full(n + 1, 1e10), between(rng, 1e-2, 1)
    low[::2] = high[::2] = between(rng, 1e8, 1e9)
    best = np.clip(np.cbrt(worth / 2e-27), low, high)
    cost = 1e-27 * cycles @ cp.square(f) + worth * cycles @ cp.inv_pos(f)
    return least(cost, low <= f, f <= high), cycles @ (1e-27 * best**2 + worth / best)


def silenced_users(rng, n):
    """Half of the users get no time, so their cones are held at the apex."""
    snr, on = between(rng, 1e1, 1e4, n + 1), np.arange(n + 1) % 2 == 0
    tau, e = cp.Variable(n + 1, nonneg=True), cp.Variable(n + 1, nonneg=True)
    rate = 1e6 * cp.sum(-cp.rel_entr(tau, tau + cp.multiply(snr, e)))
    return most(rate, tau <= on, e <= 1e-2 * on, cp.sum(tau) <= 1), 1e6 * np.log1p(1e-2 * snr[on].sum())


def dependent_equations(rng, n):
    A, x = rng.normal(size=(n, n + 2)), cp.Variable(n + 2)
    b, more = A @ (between(rng, 1e-6, 1e9) * rng.normal(size=n + 2)), rng.normal(size=(2, n))
    problem = least(cp.sum_squares(x), A @ x == b, (more @ A) @ x == more @ b, A[0] @ x <= b[0])
    return problem, np.sum((np.linalg.pinv(A) @ b) ** 2)


def zero_forcing(rng, n):
    h, g, W = channel(rng, small(n)), channel(rng, small(n)), cp.Variable((small(n),) * 2, hermitian=True)
    leak = cp.real(cp.trace(np.outer(g, g.conj()) @ W))
    leaks = [leak <= 0, leak == 0, W @ g == 0][rng.integers(3)]
    problem = most(cp.real(h.conj() @ W @ h), W >> 0, cp.real(cp.trace(W)) <= 2, leaks)
    return problem, 2 * (np.vdot(h, h) - abs(np.vdot(g, h)) ** 2 / np.vdot(g, g)).real


def null_steering(rng, n):
    h, g, w = channel(rng, small(n)), channel(rng, small(n)), cp.Variable(small(n), complex=True)
    leak = [cp.abs, lambda v: cp.square(cp.abs(v))][rng.integers(2)](g.conj() @ w)
    problem = most(cp.real(h.conj() @ w), cp.norm(w) <= 2, leak <= 0)
    return problem, 2 * np.sqrt((np.vdot(h, h) - abs(np.vdot(g, h)) ** 2 / np.vdot(g, g)).real)


def straight_flight(rng, n):
    steps, speed, user = small(n), float(rng.integers(5, 50)), rng.uniform(10, 200, (1, 2))
    q, path = cp.Variable((steps + 1, 2)), np.outer(np.arange(steps + 1), [speed, 0])
    limits = [q[0] == 0, q[steps] == path[-1], cp.norm(cp.diff(q, axis=0), axis=1) <= speed]
    return least(cp.sum_squares(q - user), *limits), np.sum((path - user) ** 2)


def deadline_at_the_edge(rng, n):
    cycles, cap, f = 1e6 * rng.integers(1, 50, n), 2.0**30, cp.Variable(n)
    problem = least(1e-27 * cycles @ cp.square(f), cycles @ cp.inv_pos(f) <= cycles.sum() / cap, f <= cap)
    return problem, 1e-27 * cycles.sum() * cap**2


def map_coordinates(rng, n):
    """The point nearest to a user, within reach of a mast. Both are millions of metres from the origin."""
    mast, away, reach = between(rng, 1e5, 7e6, 2).round(), rng.uniform(100, 400, 2), rng.uniform(20, 90)
    q, user = cp.Variable(2), mast + away
    return least(cp.norm(q - user), cp.norm(q - mast) <= reach), np.linalg.norm(user - mast) - reach


def unix_schedule(rng, n):
    cycles = between(rng, 1e8, 1e10, n)
    t = cp.Variable(n + 1)
    start = 1.7e9
    span = float(rng.integers(60, 900))
    energy = (1e-27 * cycles**3) @ cp.power(cp.diff(t), -2)
    return least(energy, t[0] >= start, t[n] <= start + span), 1e-27 * cycles.sum() ** 3 / span**2


def surface(rng, n):
    """The relaxation for a reflecting surface and one antenna. It is tight: every path adds in phase."""
    paths = channel(rng, n + 1) * 1e-2
    V = cp.Variable((n + 1, n + 1), hermitian=True)
    problem = most(cp.real(cp.trace(np.outer(paths, paths.conj()) @ V)), V >> 0, cp.diag(V) == 1)
    return problem, np.abs(paths).sum() ** 2


def mimo_capacity(rng, n):
    H, Q, power = channel(rng, n, n), cp.Variable((n, n), hermitian=True), between(rng, 0.1, 10)
    noise = np.mean(np.abs(H) ** 2) * power / between(rng, 1, 100)
    floor = noise / np.linalg.svd(H, compute_uv=False) ** 2
    level = log_root(lambda level: np.maximum(level - floor, 0).sum() - power)
    rate = 2e7 / LN2 * cp.log_det(np.eye(n) + H @ Q @ H.conj().T / noise)
    return most(rate, Q >> 0, cp.real(cp.trace(Q)) <= power), 2e7 / LN2 * np.log(
        np.maximum(level / floor, 1)
    ).sum()


def relaxed_beams(rng, antennas, users=None):
    """The least power that meets each SINR, by semidefinite relaxation, which is tight."""
    users, noise, sinr = users or max(antennas // 2, 1), 1e-13, between(rng, 1, 20)
    H = np.array([channel(rng, antennas) for _ in range(users)]) * 0.1
    W = [cp.Variable((antennas, antennas), hermitian=True) for _ in H]
    limits = [each >> 0 for each in W]
    for k, h in enumerate(H):
        heard = [cp.real(cp.trace(np.outer(h.conj(), h) @ each)) for each in W]
        limits.append(heard[k] >= sinr * (sum(heard[:k] + heard[k + 1 :]) + noise))
    q = np.zeros(users)
    for _ in range(3000):
        inverse = np.linalg.inv(np.eye(antennas) + (H.conj().T * q) @ H)
        q = 1 / ((1 + 1 / sinr) * np.einsum("ia,ab,ib->i", H, inverse, H.conj()).real)
    return least(sum(cp.real(cp.trace(each)) for each in W), *limits), noise * q.sum()


KINDS = {
    "Noisy complex data": [
        *(trace_equation, trace_equation_with_a_parameter, sandwich_equation, sandwich_of_any_matrix),
        *(received_covariance, end_fire),
    ],
    "Real exponents": [path_loss, alpha_fairness, weighted_mean, real_norm],
    "An optimum of 0": [exact_fit, last_step_of_dinkelbach, empty_queues],
    "Drift plus penalty": [drift_plus_penalty],
    "Pinned variables and dependent equations": [pinned_clocks, silenced_users, dependent_equations],
    "No interior": [zero_forcing, null_steering, straight_flight, deadline_at_the_edge],
    "A far origin": [map_coordinates, unix_schedule],
}
FAMILIES = [family for families in KINDS.values() for family in families]
