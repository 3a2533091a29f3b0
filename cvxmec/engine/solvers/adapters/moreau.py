"""Moreau, through CVXPY, on the processor."""

from cvxmec.engine.cones.form import Dimensions
from cvxmec.engine.solvers.adapters.clarabel import CRITERIA
from cvxmec.engine.solvers.contract import Adapter, Options


class Moreau(Adapter):
    package = "moreau"

    def stopping(self, eps: float) -> Options:
        return {"ipm_settings": dict.fromkeys(CRITERIA, eps), "device": "cpu"}

    def time_limit(self, seconds: float) -> Options:
        return {"time_limit": seconds}

    def tuning(self, retry: int | None, dimensions: Dimensions) -> Options:
        """Where it splits a sparse matrix, the multipliers come back incomplete."""
        return {"ipm_settings": {"chordal_decomposition_enable": False}} if dimensions.semidefinite else {}


ADAPTER = Moreau
