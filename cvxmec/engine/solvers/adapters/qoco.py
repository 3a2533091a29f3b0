"""QOCO, through CVXPY, for linear and second-order cones.

It has no limit on time, and detects no infeasibility.
"""

from cvxmec.engine.solvers.adapter import Adapter, Options


class Qoco(Adapter):
    package = "qoco"

    def stopping(self, eps: float) -> Options:
        return dict.fromkeys(("abstol", "reltol"), eps)


ADAPTER = Qoco
