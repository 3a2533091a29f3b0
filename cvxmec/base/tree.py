"""Branch and bound on proved bounds, over any kind of node: whole numbers, intervals or offloading modes."""

import heapq
import itertools
import math
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Generic, NamedTuple, TypeVar

from cvxmec.base.answers import relative_gap

Node = TypeVar("Node")
_REPORT_EVERY = 5.0  # seconds
_CLOSING = 0.9  # of the tolerance, within which a node is closed. The rest is for the price of rounding.


class Visit(NamedTuple, Generic[Node]):
    """A proved bound on a node, infinite if it is empty, and the nodes that cover it. A leaf has none."""

    bound: float
    children: list[Node]


class Tree(Generic[Node]):
    """It minimises. `visit` lowers `best` when it finds a feasible point.

    Nothing is discarded without proof: a node keeps its parent's bound until it has a better one, and the
    bound of a node that is closed or is a leaf still counts.
    """

    def __init__(self, tolerance: float, visit: Callable[[Node], Visit[Node]]) -> None:
        self.tolerance, self._visit = tolerance, visit
        self.best, self.rounding = math.inf, 0.0  # an optimum of 0 is known to its rounding, and no better
        self.nodes, self.interrupted = 0, False
        self._waiting: list[tuple[float, int, Node]] = []
        self._closed = self._visiting = math.inf

    @property
    def cutoff(self) -> float:
        """From this bound on, a node holds nothing that is worth finding."""
        if self.best == math.inf:
            return math.inf
        return self.best - max(_CLOSING * self.tolerance * abs(self.best), self.rounding)

    @property
    def bound(self) -> float:
        """Infinite if no point exists."""
        return min(self._closed, self._visiting, self._waiting[0][0] if self._waiting else math.inf)

    def run(self, root: Node, may_go_on: Callable[[], bool], floor: float = -math.inf) -> None:
        """The node with the lowest bound comes first, and of equals the newest. Ctrl-C ends it cleanly."""
        order, reported = itertools.count(0, -1), perf_counter()
        self._waiting = [(floor, next(order), root)]
        try:
            while self._waiting and self._waiting[0][0] < self.cutoff and (not self.nodes or may_go_on()):
                self._visiting = self._waiting[0][0]
                _, _, node = heapq.heappop(self._waiting)
                found, children = self._visit(node)
                bound, self.nodes = max(self._visiting, found), self.nodes + 1
                if bound >= self.cutoff or not children:
                    self._closed, children = min(self._closed, bound), []
                for child in children:
                    heapq.heappush(self._waiting, (bound, next(order), child))
                self._visiting = math.inf
                if perf_counter() - reported > _REPORT_EVERY:
                    reported = perf_counter()
                    print(self._progress, file=sys.stderr, flush=True)
        except KeyboardInterrupt:
            self.interrupted = True

    @property
    def _progress(self) -> str:
        gap = relative_gap(self.best, self.bound)
        found = f"gap {gap:.1e}" if math.isfinite(gap) else "no gap yet"
        counts = f"{self.nodes:,} nodes done, {len(self._waiting):,} waiting"
        return f"cvxmec: {counts}, {found}. Ctrl-C keeps the best so far."
