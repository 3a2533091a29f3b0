"""CVXOPT, through CVXPY, for linear, second-order and semidefinite cones. It has no limit on time."""

from cvxmec.engine.cones.standard import Standard
from cvxmec.engine.solvers.contract import Adapter, Call, Options

_LEAST_TOLERANCE = 1e-8  # asked for more, it stalls, and CVXPY then drops its answer
_CRITERIA = ("abstol", "reltol", "feastol")
_OPTIONS = {*_CRITERIA, "max_iters", "maxiters", "refinement", "kktsolver", "kktreg", "verbose"}


class Cvxopt(Adapter):
    package = "cvxopt"

    def stopping(self, eps: float) -> Options:
        return dict.fromkeys(_CRITERIA, max(eps, _LEAST_TOLERANCE))

    def call(self, problem: Standard, options: Options) -> Call:
        if unknown := options.keys() - _OPTIONS:  # it would ignore them
            raise ValueError(f"it has no option {min(unknown)}")
        return super().call(problem, options)


ADAPTER = Cvxopt
