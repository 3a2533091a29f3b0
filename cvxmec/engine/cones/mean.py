"""Second-order and power cones, which are all of the form p^α q^(1-α) >= ‖r‖."""

import numpy as np

from cvxmec.engine.cones.family import Family, either
from cvxmec.engine.sparse import Entries, largest_by
from cvxmec.model.keys import Array


class Mean(Family):
    """α = 1/2 is the rotated second-order cone, and with p = q as well it is the plain one.

    The rows are every p, then every q, then each cone's r. Below, g is the mean and `depth` is 1 - ‖r‖/g.
    """

    def __init__(self, alpha: Array, widths: np.ndarray) -> None:
        self.alpha, self.beta, self.count = alpha, 1 - alpha, len(alpha)
        k = self.count
        self.p, self.q, self.r = np.arange(k), np.arange(k, 2 * k), 2 * k + np.arange(widths.sum())
        self.of_r = self.p.repeat(widths)
        self.owner = np.concatenate([self.p, self.p, self.of_r])
        self.parameters, self.directions = 2 * k, len(self.owner) + k

    def _parts(self, v: Array) -> tuple[Array, Array, Array]:
        return v[: self.count], v[self.count : 2 * self.count], v[2 * self.count :]

    def _sides(self, p: Array, q: Array, r: Array) -> tuple[Array, Array]:
        return p**self.alpha * q**self.beta, np.sqrt(np.bincount(self.of_r, r * r, self.count))

    def holds(self, v: Array) -> np.ndarray:
        p, q, r = self._parts(v)
        g, norm = self._sides(p, q, r)
        return (p >= 0) & (q >= 0) & (g >= norm)

    def pushed(self, v: Array, margin: float) -> Array:
        p, q, r = self._parts(v)
        p, q = np.maximum(p, 0), np.maximum(q, 0)
        g, norm = self._sides(p, q, r)
        # Where one side is near 0, raising it is a far shorter move than shrinking r.
        raised_p = np.where(norm > g, (norm / q**self.beta) ** (1 / self.alpha), p)
        raised_q = np.where(norm > g, (norm / p**self.alpha) ** (1 / self.beta), q)
        way = np.argmin([norm - g, raised_p - p, raised_q - q], axis=0)
        shrink = np.where((way == 0) & (norm > g), g / norm, 1.0)
        p, q = np.where(way == 1, raised_p, p), np.where(way == 2, raised_q, q)
        least = 1e-14 * (margin > 0)  # so that rounding cannot undo the push
        return np.concatenate([p + margin + least * p, q + margin + least * q, r * shrink[self.of_r]])

    def _frame(self, v: Array) -> tuple[Array, ...]:
        p, q, r = self._parts(v)
        g, norm = self._sides(p, q, r)
        depth = np.maximum(1 - norm / either(g, 1.0), 1e-16)
        bend = np.sqrt(self.alpha * self.beta / depth + 1)
        return p, q, r, g, depth, bend, r / either(norm, 1.0)[self.of_r]

    def metric(self, v: Array) -> Entries:
        p, q, r, g, depth, bend, heading = self._frame(v)
        P, Q, R, of_r, last = self.p, self.q, self.r, self.of_r, len(v) + self.p
        by_p, by_q, across = self.alpha / p, self.beta / q, 1 / (g * np.sqrt(depth))[of_r]
        towards_boundary = [
            (P, P, by_p / depth),
            (P, Q, by_q / depth),
            (of_r, R, -heading / (g * depth)[of_r]),
        ]
        p_against_q = [(Q, P, bend / p), (Q, Q, -bend / q)]
        turning_r = [
            (R, R, across),
            (R, of_r, -across * r * by_p[of_r]),
            (R, Q[of_r], -across * r * by_q[of_r]),
        ]
        return [*towards_boundary, *p_against_q, *turning_r, (last, P, by_p), (last, Q, by_q)]

    def axes(self, v: Array) -> Entries:
        p, q, _, g, depth, bend, heading = self._frame(v)
        P, Q, R, of_r = self.p, self.q, self.r, self.of_r
        across = np.sqrt(depth)[of_r]
        towards_boundary = [(P, P, p * depth), (P, Q, q * depth)]
        p_against_q = [(Q, P, p * self.beta / bend), (Q, Q, -q * self.alpha / bend)]
        lift = across * heading
        turning_r = [(R, R, across * g[of_r]), (R, of_r, lift * p[of_r]), (R, Q[of_r], lift * q[of_r])]
        return [*towards_boundary, *p_against_q, *turning_r, (len(v) + self.owner, np.arange(len(v)), v)]

    def symmetries(self) -> Entries:
        P, Q, R, of_r = self.p, self.q, self.r, self.of_r
        return [(P, P, 1.0), (Q, Q, 1.0), (R, of_r, self.alpha[of_r]), (R, Q[of_r], self.beta[of_r])]

    def scaling(self, sizes: Array) -> Entries:
        p, q, r = self._parts(sizes)
        spare = either(largest_by(self.of_r, r, self.count), 1.0)
        p, q = either(p, spare), either(q, spare)
        rows = np.arange(len(sizes))
        return [(rows, rows, 1 / np.concatenate([p, q, (p**self.alpha * q**self.beta)[self.of_r]]))]

    def dual_signs(self, zero: np.ndarray) -> Array:
        zero[self.r] |= (zero[self.p] | zero[self.q])[self.of_r]
        return (np.arange(len(zero)) < 2 * self.count).astype(float)

    def from_dual(self) -> Entries:
        return [(self.p, self.p, 1 / self.alpha), (self.q, self.q, 1 / self.beta), (self.r, self.r, 1.0)]

    def to_dual(self) -> Entries:
        return [(rows, columns, 1 / values) for rows, columns, values in self.from_dual()]
