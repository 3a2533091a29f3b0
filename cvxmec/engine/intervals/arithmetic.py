"""Interval arithmetic on arrays. Each result holds the exact one, and what is exact in doubles stays so.

A low end is never +∞ and a high end never -∞, so no sum is NaN. 0 × ∞ is 0.
"""

from typing import Any, NamedTuple

import numpy as np

from cvxmec.base.arrays import EPSILON

LARGEST, SMALLEST = float(np.finfo(float).max), float(np.finfo(float).tiny)


class Interval(NamedTuple):
    low: Any
    high: Any

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def plus(self, other: "Interval") -> "Interval":
        return Interval(_sum_below(self.low, other.low), -_sum_below(-self.high, -other.high))

    def times(self, other: "Interval") -> "Interval":
        if other.low is other.high:
            pairs = [(end, other.low) for end in self]
        elif self.low is self.high:
            pairs = [(self.low, end) for end in other]
        else:
            pairs = [(a, b) for a in self for b in other]
        low, high = np.inf, -np.inf
        for a, b in pairs:
            product = np.where((a == 0) | (b == 0), 0.0, a * b)
            each = around(product, 1, (a == 0) | (b == 0) | (np.abs(a) == 1) | (np.abs(b) == 1))
            low, high = np.minimum(low, each.low), np.maximum(high, each.high)
        return Interval(low, high)

    def reciprocal(self) -> "Interval":
        """Of its members other than 0."""
        ends = [around(1 / end, 1, np.isinf(end) | (np.abs(end) == 1)) for end in self]
        is_positive, is_negative = (self.low >= 0) & (self.high > 0), (self.high <= 0) & (self.low < 0)
        low = np.where(is_positive | (self.high < 0), ends[1].low, -np.inf)
        return Interval(low, np.where(is_negative | (self.low > 0), ends[0].high, np.inf))

    def magnitude(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0.0), np.maximum(-self.low, self.high))

    def take(self, rows: Any) -> "Interval":
        low = self.low[rows]
        return Interval(low, low if self.low is self.high else self.high[rows])

    def meet(self, other: "Interval") -> "Interval":
        return Interval(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def hull(self, other: "Interval") -> "Interval":
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))

    def clip(self, low: float, high: float) -> "Interval":
        return Interval(np.clip(self.low, low, high), np.clip(self.high, low, high))

    def where(self, flags: Any, other: "Interval") -> "Interval":
        """This one where the flags are set, and elsewhere the other."""
        return Interval(np.where(flags, self.low, other.low), np.where(flags, self.high, other.high))

    def summed(self, adder: Any) -> "Interval":
        """`adder` is a sparse matrix of ones."""
        return Interval(_sums_below(adder, self.low), -_sums_below(adder, -self.high))


ANYTHING = Interval(-np.inf, np.inf)


def point(value: Any) -> Interval:
    value = np.asarray(value, float)
    if np.isfinite(value).all():
        return Interval(value, value)
    return Interval(
        np.fmax(np.minimum(value, LARGEST), -np.inf), np.fmin(np.maximum(value, -LARGEST), np.inf)
    )


def around(value: Any, roundings: float, is_exact: Any = False) -> Interval:
    """For a value that was computed to so many roundings. Its sign is right, even if it has underflowed."""
    size = np.abs(value)
    small = np.maximum(np.minimum(size, LARGEST) * (1 - roundings * EPSILON) - SMALLEST, 0.0)
    large = size * (1 + roundings * EPSILON) + SMALLEST
    small, large = np.where(is_exact, np.minimum(size, LARGEST), small), np.where(is_exact, size, large)
    is_negative = np.signbit(value)
    return Interval(np.where(is_negative, -large, small), np.where(is_negative, -small, large))


def _sum_below(a: Any, b: Any) -> Any:
    """Knuth's error-free sum tells which way it was rounded."""
    total = a + b
    taken = total - a
    is_below = (a - (total - taken)) + (b - taken) >= 0
    return np.where(is_below, total, np.nextafter(total, -np.inf))


def _sums_below(adder: Any, terms: Any) -> Any:
    count = adder @ (terms != 0).astype(float)
    error = np.where(count > 1, count * EPSILON * (adder @ np.abs(terms)), 0.0)
    return np.fmax(adder @ terms - error, np.where(adder @ (terms < 0).astype(float), -np.inf, 0.0))
