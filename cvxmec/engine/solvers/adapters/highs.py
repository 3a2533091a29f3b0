"""HiGHS, through CVXPY, for linear programs."""

from typing import Any

from cvxmec.engine.solvers.contract import Adapter, Options

_LEAST_TOLERANCE = 1e-10  # it refuses less


class Highs(Adapter):
    package = "highspy"

    def stopping(self, eps: float) -> Options:
        criteria = ("primal_feasibility_tolerance", "dual_feasibility_tolerance")
        return dict.fromkeys(criteria, max(eps, _LEAST_TOLERANCE))

    def time_limit(self, seconds: float) -> Options:
        return {"time_limit": seconds}

    def read(self, raw: Any) -> tuple[str, str]:
        return raw["model_status"], ""


ADAPTER = Highs
