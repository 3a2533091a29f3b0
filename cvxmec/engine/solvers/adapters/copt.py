"""COPT, through CVXPY. Without a licence it takes small problems."""

from typing import Any

import numpy as np

from cvxmec.engine.solvers.adapter import Adapter, Options

_TOLERANCES = (1e-9, 1e-4)  # it refuses any outside this range
_UNSTARTED = 0
_LIMITS = (6, 8, 10, 11)  # CVXPY calls these infeasible
_STATUSES = ("unstarted", "optimal", "infeasible", "unbounded", "inf_or_unb", "numerical", "nodelimit")
_STATUSES += ("imprecise", "timeout", "unfinished", "interrupted", "iterlimit")  # type: ignore[assignment]


class Copt(Adapter):
    package = "coptpy"

    def stopping(self, eps: float) -> Options:
        return dict.fromkeys(("FeasTol", "DualTol"), float(np.clip(eps, *_TOLERANCES))) | {"Threads": 1}

    def time_limit(self, seconds: float) -> Options:
        return {"TimeLimit": seconds}

    def refuses(self, error: BaseException) -> bool:
        return "param" in str(error).lower() or super().refuses(error)

    def read(self, raw: Any) -> tuple[str, str]:
        model = raw["model"]
        if model.status == _UNSTARTED:
            model.solve()  # CVXPY has swallowed its reason, and this raises it again
        native = (
            _STATUSES[model.status].upper() if model.status < len(_STATUSES) else f"status {model.status}"
        )
        return native, "user_limit" if model.status in _LIMITS else ""


ADAPTER = Copt
