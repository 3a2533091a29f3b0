"""A model from elsewhere: the weighted rate of a wireless-powered cell, with its modes given or free.

It is that of "Deep Reinforcement Learning for Online Computation Offloading in Wireless Powered Mobile-Edge
Computing Networks" (DROO, arXiv 1808.01977), in the same units.
"""

import cvxpy as cp
import numpy as np

import cvxmec


def rate_problem(gain: np.ndarray, offloads: np.ndarray) -> cp.Problem:
    weight, local = np.resize([1, 1.5], len(gain)), ~offloads
    a = cp.Variable(nonneg=True, name="charging")
    harvested = 0.7 * 3 * gain * a
    rate, time, constraints = 0, a, []
    if local.any():
        f = cp.Variable(local.sum(), name="clock")
        rate += weight[local] @ f / 100
        constraints.append(1e-26 * cp.power(f, 3) <= harvested[local])
    if offloads.any():
        tau, e = cp.Variable(offloads.sum(), name="sending"), cp.Variable(offloads.sum(), name="energy")
        nats_per_hertz = -cp.rel_entr(tau, tau + cp.multiply(gain[offloads] / 1e-10, e))
        rate += 2e6 / 1.1 / np.log(2) * weight[offloads] @ nats_per_hertz
        time += cp.sum(tau)
        constraints.append(e <= harvested[offloads])
    return cp.Problem(cp.Maximize(rate), [*constraints, time <= 1])


def whole_problem(gain: np.ndarray) -> cp.Problem:
    """The modes are free too. A user's mode holds at 0 its clock, or its time and energy for sending."""
    n, weight, most = len(gain), np.resize([1, 1.5], len(gain)), 0.7 * 3 * gain
    offloads, a = cp.Variable(n, boolean=True, name="offloads"), cp.Variable(nonneg=True, name="charging")
    f, tau, e = (cp.Variable(n, nonneg=True, name=name) for name in ("clock", "sending", "energy"))
    nats_per_hertz = -cp.rel_entr(tau, tau + cp.multiply(gain / 1e-10, e))
    constraints = [
        1e-26 * cp.power(f, 3) + e <= most * a,
        a + cp.sum(tau) <= 1,
        f <= cp.multiply(np.cbrt(most / 1e-26), 1 - offloads),
        e <= cp.multiply(most, offloads),
        tau <= offloads,
    ]
    return cp.Problem(cp.Maximize(weight @ (f / 100 + 2e6 / 1.1 / np.log(2) * nats_per_hertz)), constraints)


def build(seed: int = 0, users: int = 8) -> cp.Problem:
    rng = np.random.default_rng(seed)
    return rate_problem(3e-6 * rng.exponential(size=users), rng.random(users) < 0.5)


if __name__ == "__main__":
    print(cvxmec.solve(build()))
