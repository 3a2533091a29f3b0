"""MOSEK, through CVXPY, which hands it the dual problem. Its own status is about that one."""

from typing import Any

from cvxmec.engine.cones.standard import Standard
from cvxmec.engine.solvers.contract import Adapter, Call, Options


class Mosek(Adapter):
    package = "mosek"

    def stopping(self, eps: float) -> Options:
        kinds = ("PFEAS", "DFEAS", "REL_GAP")
        criteria = {f"MSK_DPAR_INTPNT_{conic}TOL_{kind}": eps for conic in ("CO_", "") for kind in kinds}
        return {"mosek_params": criteria | {"MSK_IPAR_NUM_THREADS": 1}}

    def time_limit(self, seconds: float) -> Options:
        return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds}}

    def call(self, problem: Standard, options: Options) -> Call:
        """CVXPY would drop the last iterate of a run that stalled, which is often good enough for a proof."""
        return super().call(problem, options | {"accept_unknown": True})

    def read(self, raw: Any) -> tuple[str, str]:
        import mosek

        task = raw.get("task")
        defined = [kind for kind in (mosek.soltype.itr, mosek.soltype.bas) if task and task.solutiondef(kind)]
        status = task.getsolsta(defined[0]) if defined else ""
        return str(status), "user_limit" if status == mosek.solsta.unknown else ""


ADAPTER = Mosek
